"""What fxhekm_codegen, fxhekm_hil and the commands take from this package beyond its public names. It may change."""

from fxhekm.core.host_build import COUNTERS, Core, Trace
from fxhekm.core.numbers import ARRAYS, CORE_VERSION, PARAMS, CoreData, array_shapes, packed
from fxhekm.designs.schema import Converters
from fxhekm.designs.writer import check_destination, save_design
from fxhekm.dsp import metrics
from fxhekm.dsp.channels import columns, matrix, padded, plain, summed
from fxhekm.dsp.filters import fir, peak, rms
from fxhekm.dsp.loudness import Levels, levels_of
from fxhekm.dsp.path_fit import HELD_OUT, PathFit, fit_path, fit_to_noise
from fxhekm.plant.live_plant import Rig
from fxhekm.plant.scenario import Noise
from fxhekm.runs.listening import wav_pair
from fxhekm.runs.verdict import Conduct, verdict_of
from fxhekm.setups.deadline import check_deadline
from fxhekm.setups.preparation import DesignLike
from fxhekm.support.limits import MAX_TAPS
from fxhekm.sweeps import MAX_POINTS

__all__ = [
    "ARRAYS",
    "CORE_VERSION",
    "COUNTERS",
    "HELD_OUT",
    "MAX_POINTS",
    "MAX_TAPS",
    "PARAMS",
    "Conduct",
    "Converters",
    "Core",
    "CoreData",
    "DesignLike",
    "Levels",
    "Noise",
    "PathFit",
    "Rig",
    "Trace",
    "array_shapes",
    "check_deadline",
    "check_destination",
    "columns",
    "fir",
    "fit_path",
    "fit_to_noise",
    "levels_of",
    "matrix",
    "metrics",
    "packed",
    "padded",
    "peak",
    "plain",
    "rms",
    "save_design",
    "summed",
    "verdict_of",
    "wav_pair",
]
