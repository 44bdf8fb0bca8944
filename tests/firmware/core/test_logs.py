"""The error bound that fxhekm_log.h states."""

import ctypes
from pathlib import Path

import numpy as np
import pytest

from fxhekm.support.compiler import WARNINGS, compile_for_host
from fxhekm.support.locations import FIRMWARE

CORE = FIRMWARE / "core"


@pytest.fixture(scope="module")
def library():
    sources = [Path(__file__).with_name("logs.c"), CORE / "fxhekm_log.c"]
    return ctypes.CDLL(str(compile_for_host("logs.so", sources, [CORE], ["-shared", "-fPIC", *WARNINGS])))


def apply(function, values):
    result = values.astype(np.uint32).view(np.int32)
    function(ctypes.c_void_p(result.ctypes.data), len(result))
    return result


def test_the_tables_are_their_formulas(library):
    log2, exp2 = (list((ctypes.c_int32 * 65).in_dll(library, f"fxhekm_{name}_table")) for name in ("log2", "exp2"))
    steps = np.arange(65) / 64
    assert log2 == np.round(65536 * np.log2(1 + steps)).tolist()
    assert exp2 == np.round(32768 * 2**steps).tolist()


def test_the_logarithm_is_within_its_bound_everywhere(library):
    # Only 17 leading bits count, so the two ends of each run of values that share them cover every case.
    leading = np.arange(2**16, 2**17)
    values = np.r_[1 : 2**17, leading << 15, (leading + 1 << 15) - 1]
    logs = apply(library.log2_of, values)
    assert np.abs(2 ** (logs / 65536) / values - 1).max() < 1e-4
    assert apply(library.log2_of, np.array([0])) == -65536


def test_the_exponential_is_within_its_bound_everywhere(library):
    logs = np.arange(-65536, 65536)
    mantissas = apply(library.mantissa_of, logs)
    assert np.abs(mantissas / 32768 / 2 ** (logs % 65536 / 65536) - 1).max() < 1e-4
    assert (mantissas.min(), mantissas.max()) == (32768, 65535)
