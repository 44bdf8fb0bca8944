"""The tracker gives the same bits on every processor, and no values take it out of its memory."""

from dataclasses import replace

import numpy as np
import pytest

import fxhekm
from firmware.core.cases import random_core, random_signals
from fxhekm.control.tracking_plan import Phase
from fxhekm.core.host_build import Core
from fxhekm_hil.cycles.core import EmulatedCore

ONE = 65536


def tracked_core(rng):
    data = random_core(rng, "general")
    return replace(
        data,
        params=data.params
        | {
            "tracking": 1,
            "trip_ticks": 1,
            "tick_samples": int(rng.integers(4, 7)),
            "least_level": int(rng.integers(0, 2**12)),
            "probe_level": int(rng.integers(-8 * ONE, 8 * ONE)),
            "fitting_taps": int(rng.integers(1, 150)),
            "fitting_pieces": int(rng.integers(1, 40)),
            "fitting_cycles": int(rng.integers(0, 2000)),
        },
    )


def test_any_values_keep_the_limit_and_leave_a_valid_configuration():
    learnt = 0
    for seed in range(16):
        rng = np.random.default_rng(seed)
        data = tracked_core(rng)
        x, e = random_signals(rng, data, 12000)
        core, portable = Core(data), Core(data, ("-DFXHEKM_PORTABLE",))
        y = core.replay(x, e)
        assert np.array_equal(y, portable.replay(x, e)), seed
        assert np.abs(y.astype(int)).max() <= data.params["output_limit"], seed
        Core(core.in_use)  # which refuses what is not valid
        learnt += core.tracking.learnt > 0 or core.tracking.phase is Phase.STOPPED
    assert learnt >= 2


@pytest.mark.parametrize("cpu", ["cortex-m4", "cortex-m0plus"])
def test_a_cortex_m_is_bit_exact_through_a_relearning(cpu, emulator):
    """The secondary path is long enough for a Cortex-M4 to keep its own copy of the taps."""
    rng = np.random.default_rng(0)
    path = np.r_[0, 1, rng.normal(0, 0.05, 46)]
    changes = [{"at_seconds": 0.05, "secondary_gain": -1}]
    design = {
        "sample_rate": 4000,
        "plant": {"primary": [0, 0, 0, 0, 0.5, 1, 0.3], "secondary": path, "changes": changes},
        "noise": {"reference": rng.normal(0, 0.1, 12000)},
        "controller": {"taps": 16, "tracking": True},
    }
    setup = fxhekm.prepare(fxhekm.Design.from_values(design))
    trace = Core(setup.core).run(setup.scenario, setup.scenario.first)
    resumed = np.flatnonzero(trace.tracking)[-1]
    assert trace.core_y[resumed + 100 : resumed + 300].any()
    core = EmulatedCore(setup.core, cpu)
    beyond = core.program.place(np.full(256, 77, np.uint8))  # just after the working memory
    for n in range(resumed + 300):
        assert core.output(trace.core_x[n]) == trace.core_y[n], n
        core.adapt(trace.core_e[n])
    assert (core.program.read(beyond, np.uint8, 256) == 77).all()
