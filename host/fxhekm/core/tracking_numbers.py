"""The tracker's share of the core's params."""

import math

from fxhekm.control.controller import Controller
from fxhekm.core.nonlinearity import ONE
from fxhekm.core.scaling import FULL_SCALE

WIDEST_LOG = 30  # bits, either way


def tracking_params(c: Controller) -> dict[str, int]:
    if not (c.tracking and (plan := c.tracking_plan)):
        return {}
    gain = min(max(plan.probe_gain * c.ranges.reference / c.ranges.output, 2.0**-WIDEST_LOG), 2.0**WIDEST_LOG)
    return {
        "tracking": 1,
        "least_level": round(256 * FULL_SCALE * min(plan.least_level / c.ranges.reference, 1)),
        "probe_level": round(math.log2(gain) * ONE),
        "fitting_taps": plan.pace.taps,
        "fitting_pieces": plan.pace.pieces,
        "fitting_cycles": plan.pace.most_cycles(c.sample_rate),
    }
