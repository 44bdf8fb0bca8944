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
    pieces, steps = np.reshape((ctypes.c_int32 * 128).in_dll(library, "fxhekm_curves"), (2, 64)), np.arange(65) / 64
    curves = np.round([65536 * np.log2(1 + steps), 32768 * 2**steps])
    assert np.array_equal(pieces & 0xFFFF, curves[:, :-1])
    assert np.array_equal(pieces >> 16, np.diff(curves))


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


def test_the_coarse_logarithm_is_a_straight_line_between_powers_of_two(library):
    values = np.r_[1 : 2**17, np.random.default_rng(0).integers(1, 2**32, 10_000), 2**32 - 1]
    line = np.interp(values, 2.0 ** np.arange(33), 65536 * np.arange(33))
    assert np.array_equal(apply(library.coarse_log2_of, values), np.floor(line))
