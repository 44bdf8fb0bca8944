"""Silence, full scale and -32768 under AddressSanitizer and UndefinedBehaviorSanitizer."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fxhekm
from core.shapes import setup_of
from firmware.core.cases import ONE, random_core
from fxhekm.core.numbers import ARRAYS, PARAMS
from fxhekm.support.compiler import WARNINGS, compile_for_host
from fxhekm.support.locations import EXAMPLES, FIRMWARE

CORE = FIRMWARE / "core"
SANITIZERS = (
    "-O1",
    "-g",
    "-DFXHEKM_FEW_COPIES",
    "-fsanitize=address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
)
KERNELS = {"portable": ("-DFXHEKM_PORTABLE",), "tuned": ()}
LOGS = ("log_step", "log_gate", "table_start", "energy_start", "scale_floor")
RATES = ("energy_floor", "energy_release", "scale_rate", "baseline_rate", "boost", "boost_decay", "limiter_attack")
SHIFTS = tuple(f"{name}_shift" for name in ("filtered", "antinoise", "primary", "feedback", "whitened", "direction"))
# The two ends of what `valid` accepts.
EDGES = {
    **dict.fromkeys(LOGS, (-200 * ONE, 200 * ONE)),
    **dict.fromkeys(RATES, (0, 200 * ONE)),
    **dict.fromkeys(SHIFTS, (0, 30)),
    **dict.fromkeys(("limit_hold", "settle", "least_energy"), (0, 2**31 - 1)),
    **dict.fromkeys(("upkeep_taps", "probe_taps"), (1, 8192)),
    **dict.fromkeys(("trip_ticks", "mute_ticks"), (1, 65535)),
    "log_delta": (0, 45 * ONE - 1),
    "output_shift": (0, 13),
    "output_limit": (0, 32767),
    "dc_coefficient": (1, 16384),
    "leak": (0, 32767),
    "tick_samples": (4, 64),
    "smoothing_shift": (0, 12),
}


def survivors(cores, kernels):
    """How many of `cores` were valid, and so ran."""
    if sys.platform == "win32":
        pytest.skip("the sanitizers need Linux or macOS")
    fixed = cores[0].arithmetic == "fixed"
    sources = [path for path in sorted(CORE.glob("*.c")) if path.name != ("fxhekm_f32.c" if fixed else "fxhekm_q.c")]
    flags = [f"-DFIXED={fixed:d}", *SANITIZERS, *WARNINGS, *KERNELS[kernels]]
    program = compile_for_host("extremes", [*sources, Path(__file__).with_name("extremes.c")], [CORE], flags)
    parts = ([np.array([c.params[name] for name in PARAMS], "i4"), *map(c.arrays.get, ARRAYS)] for c in cores)
    given = b"".join(array.tobytes() for arrays in parts for array in arrays)
    quiet = os.environ | {
        "ASAN_OPTIONS": "detect_leaks=0"
    }  # the leak check fails in containers, and the core has no heap
    done = subprocess.run([program], input=given, capture_output=True, env=quiet, timeout=600)
    assert done.returncode == 0, done.stderr.decode()
    return int(done.stdout)


@pytest.mark.parametrize("kernels", KERNELS)
@pytest.mark.parametrize("arithmetic", ["fixed", "float32"])
def test_real_designs(arithmetic, kernels):
    setups = [
        fxhekm.prepare(EXAMPLES / "paper.toml"),
        setup_of(arithmetic, 8000, 1, 1, 1),
        setup_of(arithmetic, 16000, 67, 50, 41, 19, 21, True),
    ]
    assert survivors([setup.with_arithmetic(arithmetic).core for setup in setups], kernels) == len(setups)


@pytest.mark.parametrize("kernels", KERNELS)
def test_any_valid_fixed_point_configuration(kernels):
    rng, cores = np.random.default_rng(0), []
    for number in range(120):
        data = random_core(rng, "plain" if number % 4 else "general")
        params = data.params | {name: int(rng.choice(ends)) for name, ends in EDGES.items() if rng.random() < 0.2}
        table = data.arrays["table"] if rng.random() < 0.7 else rng.choice(np.int32([-60 * ONE, 60 * ONE]), 257)
        cores.append(replace(data, params=params, arrays=data.arrays | {"table": table}))
    assert survivors(cores, kernels) > 80
