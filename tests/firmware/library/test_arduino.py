"""The Arduino layout, built by Arduino's own builder and run on QEMU's Cortex-M7 behind a serial port."""

import os
import shutil
import subprocess
import tty
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest

import fxhekm
import fxhekm_codegen
import fxhekm_hil
from small_duct import small_duct

HERE = Path(__file__).parent
BUILDER_PLATFORM = "/usr/share/arduino-builder"  # Debian's, which names its ctags


@pytest.fixture(scope="module")
def setup():
    tone = (np.arange(24) * 300 - 3450) / 32768
    ranges = dict.fromkeys(["reference_range", "error_range", "output_range"], 1.0)
    plant = {"primary": [1.0], "secondary": [1.0], "converters": ranges}
    noise = {"reference": tone, "samples": 5000, "sensor_std": 1e-4}
    return fxhekm.prepare(small_duct(plant=plant, noise=noise, target__board="library", target__block_samples=16))


@pytest.fixture(scope="module")
def board(require, setup, tmp_path_factory):
    """board(sketch): build and run it, and give its port. A relative path is in the library."""
    tools = ("arduino-builder", "qemu-system-arm", "arm-none-eabi-g++")
    builder, qemu, _ = (require(shutil.which(tool), tool) for tool in tools)
    folder = tmp_path_factory.mktemp("arduino")
    fxhekm_codegen.generate(setup, folder / "libraries/fxhekm", layout="arduino")
    for name in ("sketch", "build"):
        (folder / name).mkdir()

    @contextmanager
    def running(sketch):
        # Always to one place, so that the builder keeps the library's objects.
        shutil.copy(folder / "libraries/fxhekm" / sketch, folder / "sketch/sketch.ino")
        command = [builder, "-hardware", HERE / "hardware", "-hardware", BUILDER_PLATFORM, "-tools", "/usr/bin"]
        command += ["-libraries", "libraries", "-fqbn", "qemu:mps2:an500", "-build-path", folder / "build"]
        done = subprocess.run([*command, "sketch/sketch.ino"], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        with ExitStack() as cleanup:
            ends = os.openpty()
            for end in ends:
                cleanup.callback(os.close, end)
            tty.setraw(ends[1])
            command = [qemu, "-M", "mps2-an500", "-nodefaults", "-display", "none", "-serial", "stdio"]
            process = subprocess.Popen(
                [*command, "-kernel", folder / "build/sketch.elf"], stdin=ends[0], stdout=ends[0]
            )
            cleanup.enter_context(process)
            cleanup.callback(process.kill)
            yield os.ttyname(ends[1])

    return running


def test_the_lockstep_sketch_passes_hil(board, setup, cli, design_file):
    with board("examples/Lockstep/Lockstep.ino") as port:
        result = cli("hil", design_file(setup), "--port", port, "--json").json
    assert result["passed"], result
    assert (result["backend"], result["board"]) == ("board", "library")
    assert (result["compared"], result["mismatches"]) == (5000, 0)


def test_blocks_may_come_from_an_interrupt(board, setup):
    with board(HERE / "interrupt.ino") as port, fxhekm_hil.connect(setup, port) as device:
        selftest, live = (fxhekm_hil.run_hil(device, mode=mode) for mode in ("selftest", "live"))
    for result in (selftest, live):
        assert result.passed, result.failure
        assert (result.compared, result.mismatches) == (5000, 0)
    assert live.reduction_db > 10  # which it can only if the simulated delay of two blocks is the real one
