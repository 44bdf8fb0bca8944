"""The wheel, used away from the checkout, with and without the firmware extra."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from fxhekm.boards.description import board_names, load_board

ROOT = Path(__file__).parents[2]
FIRMWARE_EXTRA = ["ziglang", "unicorn", "elftools", "pyocd", "platformio", "rp2040py", "mpremote", "distributed"]
# A None in sys.modules makes a package look absent.
LAUNCHER = """
import sys
sys.modules.update(dict.fromkeys(sys.argv[1].split()))
import serial.tools.list_ports
serial.tools.list_ports.comports = list
import fxhekm, fxhekm_cli.main
assert "unpacked" in fxhekm.__file__
fxhekm_cli.main.main(sys.argv[2:])
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "unpacked")

    def run(*arguments, absent=(), **environment):
        command = [sys.executable, "-c", LAUNCHER, " ".join(absent), *arguments]
        environment = os.environ | {"PYTHONPATH": str(folder / "unpacked"), **environment}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
        assert "Traceback" not in done.stderr, done.stderr
        return done.returncode, json.loads(done.stdout), done.stderr

    return run


def test_without_the_firmware_extra_it_runs_on_the_host_and_says_so(installed):
    status, result, notes = installed("run", "--json", absent=FIRMWARE_EXTRA)
    assert (status, result["backend"], result["mismatches"], result["firmware"]) == (0, "host", 0, None)
    assert "runs on the host" in notes


def test_doctor_runs_every_target_from_the_wheel(installed, require):
    status, result, _ = installed("doctor", "--json")
    states = {check["name"]: check["state"] for check in result["checks"]}
    assert status == 0
    emulated = [name for name in board_names() if load_board(name).emulator]
    assert emulated
    for name in emulated:
        require(states[f"emulated {name}"] == "ok", f"the emulator of {name}")


def test_doctor_names_a_missing_compiler(installed):
    status, result, _ = installed("doctor", "--json", CC="no-such-compiler")
    assert status == 3
    assert [check["name"] for check in result["checks"] if "no-such-compiler" in check["detail"]] == ["C compiler"]
