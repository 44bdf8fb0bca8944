"""The secondary path as the controller is told it."""

import logging

import numpy as np

from fxhekm.designs.controller_table import ControllerTable
from fxhekm.dsp.channels import matrix, padded, plain
from fxhekm.dsp.filters import energy_length, fir, rms
from fxhekm.dsp.path_fit import PathFit, fit_path
from fxhekm.plant.scenario import Scenario
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_TAPS

log = logging.getLogger(__name__)

PROBE_SAMPLES_PER_TAP = 100
MIN_PROBE_SAMPLES = 8000


def identify_secondary(scenario: Scenario, taps: int) -> PathFit:
    """Play white noise through the simulated loudspeaker, as loud at the microphone as the noise is, and fit it.

    The noise source is off, and the sensor noise is on. Several paths are measured in turn, and the worst fit is given.
    """
    paths = matrix(scenario.stages[0].secondary)
    rng = np.random.default_rng([scenario.seed, 0, 3])
    count = max(MIN_PROBE_SAMPLES, PROBE_SAMPLES_PER_TAP * taps)
    noise_level = 1.4826 * float(np.median(np.abs(scenario.first.d))) or rms(scenario.first.d) or 1.0
    limit, fits = scenario.loudspeaker_limit, []
    for path in paths.reshape(len(paths), -1).T:
        probe = rng.normal(0, noise_level / np.linalg.norm(paths), count)
        drive = limit * np.tanh(probe / limit) if limit else probe
        fits.append(fit_path(probe, fir(path, drive) + rng.normal(0, scenario.sensor_std, count), taps))
    found = np.column_stack([fit.taps for fit in fits]).reshape(taps, *paths.shape[1:])
    return PathFit(plain(found), min(fit.fit_db for fit in fits))


def whole_estimate(scenario: Scenario) -> Floats:
    """Before `secondary_taps` cuts it."""
    return scenario.given.get("controller.secondary_estimate", scenario.stages[0].secondary)


def lost_energy(scenario: Scenario, taps: int) -> float:
    """The part of the estimate's energy that lies beyond `taps`."""
    path = whole_estimate(scenario)
    return float(np.sum(path[taps:] ** 2) / np.sum(path**2))


def secondary_estimate(scenario: Scenario, table: ControllerTable) -> Floats:
    path = whole_estimate(scenario)
    taps = min(table.secondary_taps or len(path), MAX_TAPS)
    if table.secondary_estimate == "identify":
        fit = identify_secondary(scenario, taps)
        log.info("The secondary path was identified with white noise, to %.1f dB on held-out data.", fit.fit_db)
        return fit.taps
    if (lost := lost_energy(scenario, taps)) > 0.5:
        raise InputError(
            f"controller.secondary_taps = {taps} cuts off {lost:.0%} of the secondary path's energy. "
            f"Use at least {energy_length(path, 0.99)}."
        )
    return padded(path[:taps], 0, max(taps - len(path), 0))
