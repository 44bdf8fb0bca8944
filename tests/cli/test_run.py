import importlib.util
import re

import numpy as np
import pytest
import soundfile

import fxhekm
from fxhekm.support.locations import EXAMPLES
from fxhekm_cli.main import COMMANDS

PAPER = (EXAMPLES / "paper.toml").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("serial.tools.list_ports.comports", list)  # leave any real board alone


@pytest.fixture
def emulator(require):
    require(importlib.util.find_spec("unicorn") and importlib.util.find_spec("ziglang"), "the firmware extra")


def test_the_built_in_example_is_proved_on_the_emulated_board(cli, tmp_path, emulator):
    outcome = cli("run", "--json")
    result, out = outcome.json, tmp_path / "fxhekm-out"
    assert (outcome.status, result["backend"], result["mismatches"]) == (0, "emulator", 0)
    assert result["hil"]["compared"] == result["samples"]
    assert "emulated board" in outcome.err
    assert (out / "firmware.bin").stat().st_size == result["firmware"]["flash_bytes"]
    assert list((out / "project").rglob("fxhekm_coeffs.h"))

    report = (out / "report.html").read_text(encoding="utf-8")
    assert report.count('src="data:image/png') == 6
    assert not re.findall(r'(?:src|href)="(?!data:)', report)
    assert "Verified in emulation" in report
    before, after = (soundfile.read(out / f"{name}.wav")[0][result["samples"] // 2 :] for name in ("before", "after"))
    assert 20 * np.log10(before.std() / after.std()) == pytest.approx(result["reduction_db"], abs=0.05)


def test_a_name_stays_text_and_a_missed_pass_mark_fails(cli, tmp_path):
    text = PAPER.replace("The paper's plant", "<script>$x^$ {{ 7*7 }}</script>").replace("= 15", "= 90")
    (tmp_path / "d.toml").write_text(text, encoding="utf-8")
    outcome = cli("run", "d.toml", "--port", "host")
    report = (tmp_path / "fxhekm-out" / "report.html").read_text(encoding="utf-8")
    assert outcome.status == 1
    assert "FAILED" in outcome.out and "90 dB is required" in report
    assert "<script>" not in report and "&lt;script&gt;$x^$ {{ 7*7 }}" in report


def test_a_named_port_that_fails_is_an_error_and_the_report_is_kept(cli, tmp_path):
    outcome = cli("run", EXAMPLES / "paper.toml", "--port", tmp_path / "no-such-port", "--json")
    assert (outcome.status, outcome.json["passed"]) == (3, False)
    assert "no-such-port" in (tmp_path / "fxhekm-out" / "report.html").read_text(encoding="utf-8")


def test_a_diverging_float64_design_still_gets_its_report(cli, tmp_path):
    text = PAPER.replace('"fixed"', '"float64"\nalgorithm = "fxlms"\nmu = 1e3')
    (tmp_path / "d.toml").write_text(text, encoding="utf-8")
    outcome = cli("run", "d.toml", "--json")
    assert (outcome.status, outcome.json["diverged"], outcome.json["backend"]) == (1, 1, None)
    assert "simulation only" in outcome.err


def test_a_failing_design_is_never_flashed(cli, tmp_path, monkeypatch, emulator):
    monkeypatch.setattr("fxhekm_hil.flash", lambda *_, **__: pytest.fail("it was flashed"))
    (tmp_path / "d.toml").write_text(PAPER.replace("= 15", "= 90"), encoding="utf-8")
    outcome = cli("run", "d.toml", "--flash")
    assert outcome.status == 1
    assert "Nothing was flashed" in outcome.err


def test_nothing_of_the_users_is_overwritten(cli, tmp_path):
    assert cli("init").status == 0
    assert fxhekm.simulate("design.toml").passed
    for path, command in (("design.toml", ["init"]), ("report.html", ["run", "--out", "."])):
        (tmp_path / path).write_text("mine")
        outcome = cli(*command)
        assert (outcome.status, (tmp_path / path).read_text()) == (2, "mine")
        assert "--force" in outcome.err


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    outcome = cli(command, "--help")
    assert outcome.status == 0
    assert "--json" in outcome.out
