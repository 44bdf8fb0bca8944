"""The core and the agent on the processors of other people's boards, under QEMU. This tests no board."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import fxhekm
import fxhekm_hil
from firmware.core.cases import int16_samples
from fxhekm.core.host_build import Core
from fxhekm.support import FIRMWARE, WARNINGS, run_tool
from fxhekm_codegen.firmware import cached, cached_files
from fxhekm_codegen.headers import headers
from fxhekm_codegen.toolchain import CORE, LANGUAGE, SECTIONS, files_in, find_compiler, is_compiled
from hil.benches import direct
from small_duct import PRIMARY, SECONDARY, small_duct

HERE = Path(__file__).parent
FOLDERS = [CORE, FIRMWARE / "app", FIRMWARE / "library"]
PROCESSORS = {
    "cortex-m33": (
        "-target thumb-freestanding-eabihf -mcpu=cortex_m33+dsp+fp_armv8d16sp",
        "qemu-system-arm -M mps2-an505 -nodefaults -display none -semihosting -kernel",
    ),
    "rv32imc": ("-target riscv32-freestanding -mcpu=generic_rv32+m+c", "qemu-riscv32"),
    "aarch64": ("-target aarch64-freestanding", "qemu-aarch64"),
}
KNOCKS = {"probability": 0.003, "std": 1.0}
CROSSED = [0.0] * 6 + [0.3, 0.1]
DESIGNS = {
    "one channel": {"plant__feedback": [0, 0, 0.2, -0.1], "controller__whitening_taps": 8},
    "every stage": {
        "plant": {"primary": [[PRIMARY], [PRIMARY[2:]]], "secondary": [[SECONDARY, CROSSED], [CROSSED, SECONDARY]]},
        "controller": {"taps": 24, "structure": "hybrid", "decimation": 2, "tracking": True},
    },
}


@cache
def prepared(name):
    return fxhekm.prepare(small_duct(noise__seconds=1, noise__disturbance=KNOCKS, **DESIGNS[name]))


def program(processor, setup):
    """The core knows nothing of the design, so zig's own cache serves it to the second."""
    command = [*find_compiler("zig")[0], *PROCESSORS[processor][0].split(), *LANGUAGE, "-g0", *SECTIONS, *WARNINGS]
    include = [f"-I{path}" for path in (cached_files("include", headers(setup)), *FOLDERS)]
    script = ["-T", str(HERE / "an505.ld")] * processor.startswith("cortex")

    def link(folder):
        core = {path: str(folder / f"{path.name}.o") for path in CORE.glob("*.c") if "f32" not in path.name}
        for source, product in core.items():
            run_tool([*command, "-c", str(source), "-o", product], "zig")
        rest = [*map(str, filter(is_compiled, files_in(HERE, *FOLDERS[1:]))), *core.values()]
        run_tool([*command, *include, *script, "-Wl,--gc-sections", *rest, "-o", str(folder / "agent.elf")], "zig")

    return cached([command, include, *files_in(HERE, *FOLDERS)], link) / "agent.elf"


class Piped:
    """A `Machine` that is a process. It waits for a reply only when it has been sent something."""

    def __init__(self, process):
        self.process = process

    def run(self, received):
        os.write(self.process.stdin.fileno(), received)
        reply = b""
        while received and not reply.endswith(b"\0\0"):
            reply += os.read(self.process.stdout.fileno(), 4096) or pytest.fail("The emulator has stopped.")
        return reply


@contextmanager
def running(processor, setup):
    command = [*PROCESSORS[processor][1].split(), program(processor, setup)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield direct(Piped(process), setup)
        finally:
            process.kill()


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("processor", PROCESSORS)
def test_fixed_point_is_bit_exact(processor, design, require, emulator):
    qemu = PROCESSORS[processor][1].split()[0]
    require(shutil.which(qemu), qemu)
    setup, rng = prepared(design), np.random.default_rng(0)
    with running(processor, setup) as device:
        result = fxhekm_hil.run_hil(device)  # which compares the final weights and the counters too
        assert result.passed, result.failure
        assert (result.samples, result.mismatches) == (setup.scenario.samples, 0)
        assert result.reduction_db > 0

        x, *errors = (int16_samples(rng, 2000) for _ in range(1 + setup.controller.microphones))  # to both rails
        e = np.squeeze(np.column_stack(errors))
        device.start("lockstep")
        assert np.array_equal(device.step(x, e), Core(setup.core).replay(x, e))


def test_a_16_bit_int_is_refused(emulator, tmp_path):
    command = [*find_compiler("zig")[0], "-target", "avr-freestanding", "-mcpu=atmega2560", "-ffreestanding", "-c"]
    done = subprocess.run([*command, CORE / "fxhekm_q.c", "-o", tmp_path / "core.o"], capture_output=True, text=True)
    assert done.returncode
    assert "at least 32 bits" in next(line for line in done.stderr.splitlines() if "error" in line)
