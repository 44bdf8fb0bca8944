"""What a tracker needs to know of a design."""

import math

import numpy as np

from fxhekm.control.settings import Settings
from fxhekm.control.tracking_plan import TrackingPlan, freed_cycles, pace_of
from fxhekm.dsp.channels import columns
from fxhekm.dsp.filters import rms
from fxhekm.setups.workbench import Workbench
from fxhekm.support.errors import InputError

PROBE_DB = -9.0  # beside the noise, at the microphones
BUMP_RMS = math.sqrt(8 / 15)  # of a parabola from 0 to 1 and back
FAINTEST = 1 / 8  # of the inputs' usual size


def tracking_plan(bench: Workbench, values: Settings) -> TrackingPlan:
    """`bench` is under `values`."""
    if not values.supervisor:
        raise InputError("controller.tracking works through controller.supervisor. Turn that on, or tracking off.")
    scenario, excerpt = bench.scenario, bench.excerpt
    channels = (scenario.references, scenario.loudspeakers, scenario.microphones)
    paths = (len(bench.secondary), len(bench.primary(values)), len(bench.feedback(values.feedback_estimate)))
    branches = columns(excerpt.x).shape[1] * scenario.loudspeakers * scenario.microphones
    cycles = freed_cycles(branches, values.taps, paths[0], len(values.whitening), values.delay_compensation)

    def levels() -> tuple[float, float]:
        heard = BUMP_RMS * rms(excerpt.filtered) / math.sqrt(scenario.microphones)
        return 10 ** (PROBE_DB / 20) * rms(excerpt.noise) / (heard + 1e-300), FAINTEST * float(np.abs(excerpt.x).mean())

    return TrackingPlan(*bench.keep("probe", levels), pace_of(channels, paths, cycles, values.decimation))
