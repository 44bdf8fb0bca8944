"""The secondary path as the controller is told it."""

import logging

import numpy as np

from fxhekm.designs.controller_table import ControllerTable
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

    The noise source is off, and the sensor noise is on.
    """
    path = scenario.stages[0].secondary
    rng = np.random.default_rng([scenario.seed, 0, 3])
    count = max(MIN_PROBE_SAMPLES, PROBE_SAMPLES_PER_TAP * taps)
    noise_level = 1.4826 * float(np.median(np.abs(scenario.first.d))) or rms(scenario.first.d) or 1.0
    probe = rng.normal(0, noise_level / np.linalg.norm(path), count)
    limit = scenario.loudspeaker_limit
    drive = limit * np.tanh(probe / limit) if limit else probe
    return fit_path(probe, fir(path, drive) + rng.normal(0, scenario.sensor_std, count), taps)


def secondary_estimate(scenario: Scenario, table: ControllerTable) -> Floats:
    path = scenario.given.get("controller.secondary_estimate", scenario.stages[0].secondary)
    taps = min(table.secondary_taps or len(path), MAX_TAPS)
    if table.secondary_estimate == "identify":
        fit = identify_secondary(scenario, taps)
        log.info("The secondary path was identified with white noise, to %.1f dB on held-out data.", fit.fit_db)
        return fit.taps
    estimate = np.pad(path[:taps], (0, max(taps - len(path), 0)))
    lost = 1 - float(np.sum(estimate**2) / np.sum(path**2))
    if lost > 0.5:
        raise InputError(
            f"controller.secondary_taps = {taps} cuts off {lost:.0%} of the secondary path's energy. "
            f"Use at least {energy_length(path, 0.99)}."
        )
    if lost > 0.02:
        log.info("controller.secondary_taps cuts off %.1f %% of the secondary path's energy.", 100 * lost)
    return estimate
