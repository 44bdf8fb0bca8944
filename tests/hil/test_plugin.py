"""The pytest plugin, and recordings of a serial exchange."""

import os
import subprocess
import sys
import tomllib

import pytest

import fxhekm_hil
from fxhekm.support.locations import FIRMWARE
from fxhekm_hil.device.wiring import PlantWiring
from hil.benches import HOST, on_pty

pytest_plugins = ["pytester"]

HOMES = {name: os.environ[name] for name in ("HOME", "USERPROFILE") if name in os.environ}
USERS_TESTS = """
import fxhekm_hil

def test_cancels(fxhekm_device):
    assert fxhekm_hil.run_hil(fxhekm_device, mode="live").reduction_db > 10

def test_retunes(fxhekm_device):
    fxhekm_device.calibrate(fxhekm_device.setup.design.with_values({"controller.zeta": 0.3}))

def test_is_exact(fxhekm_device):
    assert fxhekm_hil.run_hil(fxhekm_device).mismatches == 0
"""


@pytest.fixture
def users_pytest(pytester, design_file, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    for name, folder in HOMES.items():  # pytester moves them, and every compiler's cache would move too
        monkeypatch.setenv(name, folder)
    pytester.makepyfile(USERS_TESTS)
    pytester.makeini(f"[pytest]\nfxhekm_design = {design_file(HOST.bench())}")
    assert fxhekm_hil.run_hil and fxhekm_hil.connect  # import them here: pytester forgets what its run imports
    return lambda *options: pytester.runpytest_inprocess("-p", "fxhekm_hil.plugin", *options)


def passes_on(outcome, backend):
    outcome.assert_outcomes(passed=3)
    assert f"fxhekm_device ran on: {backend}" in outcome.outlines


def test_the_same_tests_pass_on_the_emulator(users_pytest, emulated):
    passes_on(users_pytest("--fxhekm-port=emulator"), "emulator")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pty")
def test_the_same_tests_pass_on_a_serial_port(users_pytest):
    with on_pty(HOST.machine(HOST.bench(), PlantWiring(HOST.bench()))) as port:
        passes_on(users_pytest(f"--fxhekm-port={port}"), "board")


def test_the_same_tests_pass_on_the_host_and_on_its_recording(users_pytest):
    passes_on(users_pytest("--fxhekm-port=host", "--fxhekm-record=tapes"), "host")
    passes_on(users_pytest("--fxhekm-port=replay:tapes"), "replay")


def test_a_missing_design_or_port_is_an_error_and_no_skip(users_pytest):
    for option, words in (("-ofxhekm_design=", "*--fxhekm-design*"), ("--fxhekm-port=absent", "*Cannot open absent*")):
        outcome = users_pytest(option)
        outcome.assert_outcomes(errors=3)
        outcome.stdout.fnmatch_lines([words])


def test_the_plugin_is_declared_and_cheap():
    project = tomllib.loads((FIRMWARE.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert list(project["entry-points"]["pytest11"].values()) == ["fxhekm_hil.plugin"]
    code = "import sys, fxhekm_hil.plugin; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_every_public_name_exists():
    assert all(getattr(fxhekm_hil, name).__name__ == name for name in fxhekm_hil.__all__)


def test_a_replay_notices_another_run_and_a_damaged_file(cli, design_file, tmp_path):
    file, tape = design_file(HOST.bench()), tmp_path / "tape.jsonl"
    first = cli("hil", file, "--port", "host", "--record", tape, "--json").json
    again = cli("hil", file, "--port", f"replay:{tape}", "--json").json
    assert again | {"backend": "host", "retries": 0} == first | {"retries": 0}

    other = cli("hil", file, "--port", f"replay:{tape}", "--mode", "selftest")
    assert (other.status, "record it again" in other.err) == (3, True)
    tape.write_bytes(tape.read_bytes()[:-9])
    assert cli("hil", file, "--port", f"replay:{tape}").status == 2
