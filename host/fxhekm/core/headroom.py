"""How large each signal inside a controller gets, which decides its scale in fixed point."""

from dataclasses import dataclass

from fxhekm.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Optimum:
    """The Wiener filter that adaptation can reach, and the peaks that go with it."""

    weights: Floats
    reference_peak: float
    noise_peak: float
    noise_rms: float
    filtered_peak: float
    output_peak: float
    output_median: float  # of |y|


@dataclass(frozen=True)
class Energies:
    """Of the whitened x′, over windows as long as the controller."""

    typical: float
    quiet: float
    loud: float
    whitened_peak: float
    direction_peak: float
