"""The whole controller with tuned kernels, against the portable C."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

from core.shapes import setup_of
from firmware.core.cases import int16_samples, random_core, random_signals
from fxhekm.core.host_build import Core
from fxhekm.support.compiler import WARNINGS
from fxhekm_codegen.toolchain import CORE, find_compiler
from fxhekm_hil.cycles.core import EmulatedCore

PORTABLE = ("-DFXHEKM_PORTABLE",)


def replay(core, x, e):
    y = []
    for n in range(len(x)):
        y.append(core.output(x[n]))
        core.adapt(e[n])
    return np.array(y)


def check_random_cores(seeds, samples, run):
    """`run(data, x, e)` returns a core and its outputs."""
    counted = set()
    for seed in seeds:
        rng = np.random.default_rng(seed)
        data = random_core(rng, "plain" if seed % 2 else "general")
        x, e = random_signals(rng, data, samples)
        reference, (tuned, y) = Core(data, PORTABLE), run(data, x, e)
        assert np.array_equal(y, reference.replay(x, e)), seed
        assert np.array_equal(tuned.stored_weights, reference.stored_weights), seed
        assert tuned.counters == reference.counters, seed
        counted |= {name for name, count in tuned.counters.items() if count}
    assert counted == set(reference.counters)


def test_the_host_is_bit_exact():
    check_random_cores(range(300), 1500, lambda data, x, e: (core := Core(data), core.replay(x, e)))


def test_with_one_channel_the_general_loop_is_the_plain_one():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        data = random_core(rng, "plain")
        data = replace(data, params=data.params | {"probe_taps": 200})  # so that both finish the supervisor's filters
        general = replace(data, params=data.params | {"references": 1, "loudspeakers": 1, "microphones": 1})
        x, e = random_signals(rng, data, 1000)
        assert np.array_equal(Core(general).replay(x, e), Core(data).replay(x, e)), seed


@pytest.mark.parametrize("cpu", ["cortex-m4", "cortex-m0plus"])
def test_a_cortex_m_is_bit_exact(cpu, compiler):
    def run(data, x, e):
        core = EmulatedCore(data, cpu, compiler)
        beyond = core.program.place(np.full(256, 77, np.uint8))  # just after the working memory
        y = replay(core, x, e)
        assert (core.program.read(beyond, np.uint8, 256) == 77).all()
        return core, y

    check_random_cores(range(16), 400, run)


@pytest.mark.parametrize("lengths", [(37, 47, 30, 5, 0, False), (70, 101, 60, 48, 13, True)])
def test_float32_differs_only_by_rounding(lengths, compiler):
    setup = setup_of("float32", 8000, *lengths)
    trace = Core(setup.core, PORTABLE).run(setup.scenario, setup.scenario.first)
    x, e, y = trace.core_x[:500], trace.core_e[:500], trace.core_y[:500]
    for outputs in (Core(setup.core).replay(x, e), replay(EmulatedCore(setup.core, "cortex-m4", compiler), x, e)):
        assert np.abs(outputs - y).max() < 1e-3 * np.abs(y).max()


def test_counting_cycles_does_not_change_the_results(emulator):
    data = random_core(rng := np.random.default_rng(1))
    x, e = int16_samples(rng, 60), int16_samples(rng, 60)
    core = EmulatedCore(data, "cortex-m4")
    core.program.start_counting()
    assert np.array_equal(replay(core, x, e), Core(data).replay(x, e))


@pytest.mark.parametrize(
    "flags",
    [
        "-target thumb-freestanding-eabihf -mcpu=cortex_m7+fp_armv8d16 -Os -fno-omit-frame-pointer",
        "-target thumb-freestanding-eabi -mcpu=cortex_m4 -O0",
        "-target aarch64-freestanding -O2",
        "-target riscv32-freestanding -O2",
    ],
)
def test_it_compiles_for_other_processors(flags, emulator, tmp_path):
    for name in ("fxhekm_q.c", "fxhekm_f32.c"):
        command = [*find_compiler("zig")[0], *flags.split(), "-std=c99", "-ffreestanding", *WARNINGS]
        done = subprocess.run([*command, "-c", CORE / name, "-o", tmp_path / "core.o"], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
