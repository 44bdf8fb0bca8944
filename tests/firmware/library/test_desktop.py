"""The example program for the CMake layout: a user's board in all but the air, with its audio on another thread."""

import platform
import shutil
import subprocess
import time
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest

import fxhekm
import fxhekm_codegen
import fxhekm_hil
from fxhekm.support import WARNINGS
from small_duct import small_duct

OWN_BOARD = {"target__board": "library", "target__block_samples": 32}


@pytest.fixture
def desktop(require, tmp_path):
    """desktop(design, *flags): generate, build and start it, and give its port and a switch for its noise."""
    cmake = require(shutil.which("cmake"), "cmake")

    @contextmanager
    def running(design, *flags, prefix=()):
        fxhekm_codegen.generate(design, tmp_path / "fxhekm", layout="cmake")
        options = " ".join([*WARNINGS, *flags])
        source, built = tmp_path / "fxhekm/examples/desktop", tmp_path / "build"
        for step in (["-S", source, "-B", built, f"-DCMAKE_C_FLAGS={options}"], ["--build", built]):
            done = subprocess.run([cmake, *step], capture_output=True, text=True)
            assert done.returncode == 0, done.stdout + done.stderr
        command, pipe = [*prefix, built / "desktop", tmp_path / "calibration"], subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True) as program:

            def switch(noise_on):
                while True:
                    print(file=program.stdin, flush=True)
                    if program.stdout.readline() == f"The noise is {'on' if noise_on else 'off'}.\n":
                        break
                time.sleep(0.1)

            yield program.stdout.readline().strip(), switch
            assert program.communicate()[1] == ""
        assert program.returncode == 0

    return running


def test_identify_design_and_live_mode_in_blocks_of_32(desktop, tmp_path):
    first = small_duct(sample_rate=8000, controller__taps=128, noise__seconds=3, **OWN_BOARD)
    with desktop(first, "-DSPEED=4") as (port, switch), fxhekm_hil.connect(first, port) as device:
        assert device.backend == "board"
        found = fxhekm_hil.identify(device, seconds=3, ask=lambda words: switch("source on" in words))
    found.save(tmp_path / "rig.toml")
    rig = fxhekm.prepare(tmp_path / "rig.toml")
    assert np.abs(rig.scenario.stages[0].secondary).argmax() == 2 * 32 + 8  # the blocks count once, and the air 1 ms

    tuned = fxhekm.tune(rig, workers=1).design
    with desktop(tuned, "-DSPEED=4") as (port, _):
        result = fxhekm_hil.run_hil(tuned, port, "live")
    assert result.passed, result.failure
    assert result.compared > 20_000
    assert result.reduction_db > 15
    assert result.reduction_db == pytest.approx(result.simulated_db, abs=3)


def test_the_two_threads_share_nothing_unguarded(desktop, require):
    """ThreadSanitizer reports any pair of accesses that no atomic orders, whether or not they happened to collide."""
    setup = fxhekm.prepare(small_duct(noise__seconds=0.5, **OWN_BOARD))
    other = setup.design.with_values({"controller.rho": 0.001})
    # Its shadow memory needs fixed addresses, which newer kernels would randomise.
    fixed_addresses = [require(shutil.which("setarch"), "setarch"), platform.machine(), "-R"]
    watched = partial(desktop, setup, "-fsanitize=thread", "-DFXHEKM_FEW_COPIES", "-DSPEED=4", prefix=fixed_addresses)
    with watched() as (port, _), fxhekm_hil.connect(setup, port) as device:
        for mode in ("lockstep", "selftest"):
            assert fxhekm_hil.run_hil(device, mode=mode).passed
        device.start("live")
        device.capture(1000)
        assert len(device.captured()) == 1000
        assert len(device.weights()) == setup.controller.taps
        device.start("live")
        device.calibrate(other)
        device.save()
        assert device.status().mode == "live"
    with watched() as (port, _):
        fxhekm_hil.connect(other, port).close()  # which refuses any other design than the one that was saved
