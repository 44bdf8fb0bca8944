"""The same image on a second emulator, which shares none of our readings of the manual."""

import shutil
import socket
import subprocess
from contextlib import ExitStack

import pytest

import fxhekm
import fxhekm_codegen
from fxhekm_hil import connect, run_hil


@pytest.mark.parametrize("arithmetic", ["fixed", "float32"])
def test_the_image_boots_and_passes_lockstep(require, paper, arithmetic):
    qemu = require(shutil.which("qemu-system-arm"), "qemu-system-arm")
    setup = paper.with_arithmetic(arithmetic)
    with ExitStack() as cleanup:
        listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
        command = [qemu, "-M", "netduinoplus2", "-display", "none", "-monitor", "none"]
        command += ["-kernel", fxhekm_codegen.build(setup).image, "-serial", "null", "-serial", "null"]
        command += ["-chardev", f"socket,id=usart3,fd={listener.fileno()},server=on,wait=off,nodelay=on"]
        process = cleanup.enter_context(
            subprocess.Popen([*command, "-serial", "chardev:usart3"], pass_fds=[listener.fileno()])
        )
        cleanup.callback(process.kill)
        device = cleanup.enter_context(connect(setup, f"socket://127.0.0.1:{listener.getsockname()[1]}"))
        result = run_hil(device)
    assert result.passed
    assert (result.samples, result.mismatches) == (5000, 0)
    assert result.reduction_db == pytest.approx(fxhekm.simulate(setup).reduction_db, abs=0.01)
    assert result.info.clock_fallback  # QEMU has no clock controller, so every wait had to give up
