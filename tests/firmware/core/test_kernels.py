"""Every kernel, portable and tuned, against NumPy. In fixed point all must be exact, and so equal to each other."""

import shutil

import numpy as np
import pytest

from firmware.core.cases import int16_filter, int16_samples
from firmware.core.runners import HOST_FLAGS, runner

COUNTS = [*range(70), 95, 96, 127, 257, 1001, 8192]
CROSS = [(cpu, compiler) for cpu in ("cortex-m4", "cortex-m0plus") for compiler in ("zig", "gcc")]
LOW, HIGH = -(2**31), 2**31 - 1


@pytest.fixture(params=[(name,) for name in HOST_FLAGS] + CROSS, ids="-".join)
def target(request, require):
    if request.param in CROSS:
        request.getfixturevalue("emulator")
        require("zig" in request.param or shutil.which("arm-none-eabi-gcc"), "arm-none-eabi-gcc")
    return request.param


def cases(repeats):
    """A generator, a length and five misalignments."""
    rng = np.random.default_rng(repeats)
    return ((rng, count, rng.integers(0, 4, 5).tolist()) for count in COUNTS for _ in range(repeats))


def words(rng, count):
    """Small enough that nothing overflows, anything at all, or at and near the rails."""
    anything = rng.integers(LOW, HIGH + 1, count)
    rails = rng.choice([LOW, LOW + 9, HIGH - 9, HIGH], count)
    return [anything >> 14, anything >> 6, anything, rails, np.full(count, LOW)][rng.integers(5)].astype(np.int32)


def wide(array):
    return array.astype(np.int64)


@pytest.mark.parametrize(("name", "most"), [("eight lanes", 8), ("four lanes", 4)])
def test_the_narrower_vectors_are_really_built(name, most):
    assert runner("q", name).library.lanes() == min(most, runner("q", "widest vectors").library.lanes())


def test_dot(target):
    for rng, count, skews in cases(3):
        taps, samples = int16_filter(rng, count), int16_samples(rng, count)
        if rng.random() < 0.2:
            samples = np.where(taps < 0, 32767, -32768).astype(np.int16)
        assert runner("q", *target)("dot", taps, samples, count, skews=skews) == wide(taps) @ samples


def test_weigh(target):
    for rng, count, skews in cases(4):
        weights, samples = words(rng, count), int16_samples(rng, count)
        expected = np.sum(wide(weights) * samples >> 16)
        assert runner("q", *target)("weigh", weights, samples, count, skews=skews) == expected


def test_update(target):
    outcomes = set()
    for rng, count, skews in cases(6):
        weights, gain, saturations = words(rng, count), words(rng, 1), np.array([5], np.uint32)
        direction, samples = int16_samples(rng, count), int16_samples(rng, count)
        moved = weights + (wide(gain) * direction >> 16)
        held = np.clip(moved, LOW, HIGH)
        total = runner("q", *target)("update", weights, direction, samples, gain, count, saturations, skews=skews)
        assert np.array_equal(weights, held)
        assert (total, saturations[0]) == (np.sum(held * samples >> 16), 5 + np.sum(held != moved))
        outcomes.add((bool(saturations[0] > 5), abs(total) > HIGH))
    assert len(outcomes) == 4


@pytest.mark.parametrize(("name", "steps"), [("move", 1), ("four_updates", 4)])
def test_moves(target, name, steps):
    for rng, count, skews in cases(3):
        count -= count % 2 * (steps > 1)
        weights, gains, saturations = words(rng, count), words(rng, steps), np.array([5], np.uint32)
        direction = int16_samples(rng, count + 4)
        moved = weights + sum(gain * wide(direction[i : i + count]) >> 16 for i, gain in enumerate(wide(gains)))
        runner("q", *target)(name, weights, direction, gains, count, saturations, skews=skews)
        assert np.array_equal(weights, np.clip(moved, LOW, HIGH))
        assert saturations[0] == 5 + np.sum(weights != moved)


def test_four_weighs(target):
    for rng, count, skews in cases(3):
        count -= count % 2
        sums, weights, samples = words(rng, 4), words(rng, count), int16_samples(rng, count + 4)
        expected = sums + np.array([np.sum(wide(weights) * samples[i : i + count] >> 16) for i in range(4)])
        runner("q", *target)("four_weighs", sums, weights, samples, count, skews=skews)
        assert np.array_equal(sums, np.clip(expected, LOW, HIGH))


def test_float_kernels_of_the_blocks(target):
    run, unused = runner("f32", *target), np.zeros(1, np.uint32)
    for rng, count, skews in cases(1):
        weights, samples, gains = (np.float32(rng.integers(-9, 10, n)) for n in (count, count + 4, 4))  # so, exact
        windows, sums = np.array([samples[i : i + count] for i in range(4)]), gains.copy()
        run("four_weighs", sums, weights, samples, count, skews=skews)
        assert np.array_equal(sums, gains + windows @ weights)
        moved = weights + gains @ windows + gains[0] * windows[0]
        run("four_updates", weights, samples, gains, count, unused, skews=skews)
        run("move", weights, samples, gains, count, unused, skews=skews)
        assert np.array_equal(weights, moved)


def test_spread(target):
    for rng, count, skews in cases(3):
        taps, newest, shift = int16_filter(rng, count), int16_samples(rng, 1), int(rng.integers(0, 31))
        sums = (np.cumsum(wide(taps)) * rng.choice([-32768, 3, 32767])).astype(np.int32)
        head, saturations = np.zeros(count, np.int16), np.array([5], np.uint32)
        expected = np.r_[0, sums][:count] + wide(taps) * newest
        rounded = (2 * expected + 2**shift) >> (shift + 1)
        runner("q", *target)("spread", sums, head, taps, newest, shift, count, saturations, skews=skews)
        assert np.array_equal(sums, expected)
        assert np.array_equal(head, np.clip(rounded, -32768, 32767))
        assert saturations[0] == 5 + np.sum(head != rounded)


@pytest.mark.parametrize("kind", ["q", "f32"])
def test_four_sums(kind, compiler):
    rng = np.random.default_rng(0)
    for count in range(8, 200, 8):
        taps, samples, rows = int16_filter(rng, count), int16_samples(rng, count + 4), words(rng, 8) >> 17
        if kind == "f32":  # small whole numbers, whose sums are exact
            taps, samples, rows = (np.float32(array >> 8) for array in (taps, samples, rows))
        expected = [*(rows[4:] + np.correlate(wide(samples[:-1]), wide(taps))), *rows[4:]]
        runner(kind, "cortex-m4", compiler)("four_sums", rows, taps, samples, count)
        assert rows.tolist() == expected


def test_float_kernels(target):
    run = runner("f32", *target)
    for rng, count, skews in cases(1):
        (weights, direction, samples, head), gain = rng.standard_normal((4, count), "f4"), rng.standard_normal(1, "f4")
        near, unused = {"abs": 3e-6 * count, "rel": 1e-6}, np.zeros(1, np.uint32)
        assert run("dot", weights, samples, count, skews=skews) == pytest.approx(weights.astype("f8") @ samples, **near)
        moved = weights + gain.astype("f8") * direction
        total = run("update", weights, direction, samples, gain, count, unused, skews=skews)
        assert total == pytest.approx(moved @ samples, **near)
        np.testing.assert_allclose(weights, moved, atol=2e-6)
        if count:
            expected = np.r_[0, head[:-1]] + gain.astype("f8") * direction
            run("spread", weights, head, direction, gain, 0, count, unused, skews=skews)
            np.testing.assert_allclose(head, expected, atol=2e-6)
