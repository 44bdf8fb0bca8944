"""`identify`, `design` and live mode, on a rig that they know only through the sound card."""

import contextlib
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import fxhekm
import fxhekm_hil
from fxhekm.designs.writer import save_design
from fxhekm.tuning import judge
from hil.audio.designs import LIMIT, known, unmeasured
from hil.audio.jack_rig import loudspeaker
from hil.audio.studio import PORT, REQUIRED_DB, studio

pytestmark = pytest.mark.usefixtures("jack")


@pytest.fixture(autouse=True)
def brief_search(monkeypatch):
    monkeypatch.setattr(judge, "WORK", 0)
    monkeypatch.setattr(judge, "MIN_RUNS", 4)


def succeed(outcome):
    assert outcome.status == 0, outcome.out + outcome.err
    return outcome


@pytest.mark.parametrize(
    ("rate", "noise", "decimation", "later_ms"),
    [(8000, "broadband", 1, 2.3), (8000, "fan", 1, -2.3), (48000, "broadband", 6, 1.3), (48000, "fan", 1, 2.3)],
)
def test_it_cancels_though_the_delay_changes_and_after_a_dropout(cli, tmp_path, rate, noise, decimation, later_ms):
    first, measured, tuned = (tmp_path / f"{name}.toml" for name in ("first", "measured", "tuned"))
    lengths = {"controller__decimation": decimation, "controller__secondary_taps": rate // decimation // 32}
    save_design(unmeasured(rate, controller__boost=1, **lengths), first)
    with studio(rate, noise, 15) as rig:
        found = succeed(cli("identify", first, "--port", PORT, "--seconds", 2, "--out", measured, "--json"))
        assert found.json["audio"]["round_trip_ms"] == pytest.approx(16.1, abs=0.2)
        assert "only steady tones" in " ".join(found.err.split())
        succeed(cli("design", measured, "--out", tuned, "--workers", 1))

        rig(delay_ms=15 + later_ms)
        result = succeed(cli("hil", tuned, "--mode", "live", "--port", PORT, "--json")).json
        assert result["reduction_db"] >= REQUIRED_DB
        assert (result["backend"], result["mismatches"], result["compared"] > rate) == ("audio", 0, True)

        with fxhekm_hil.connect(tuned, PORT) as device:
            device.start("live")
            rig.until_cancelled(device)
            rig(delay_ms=18.9, stall=True)
            rig.until(device, lambda: device.port_summary()["audio"]["realignments"])
            rig.until_cancelled(device)
            assert device.port_summary()["audio"]["dropouts"]
        assert rig.loudest <= LIMIT


def test_two_loudspeakers_and_two_microphones():
    plant = {"plant__primary": [[[0, 0, 1]], [[0, 0, 1]]], "plant__secondary": [[[0, 1], [0, 0.1]], [[0, 0.1], [0, 1]]]}
    with studio(8000, "fan", 15) as rig:
        with fxhekm_hil.connect(unmeasured(8000, controller__boost=1, **plant), PORT) as device:
            found = fxhekm_hil.identify(device, seconds=1, level=LIMIT / 2)
        assert [one.polarity for one in found.loudspeakers] == [-1, 1]
        rig(delay_ms=17)
        assert fxhekm_hil.run_hil(found.design, PORT, "live").reduction_db >= REQUIRED_DB


def test_a_run_of_set_length_is_finished_and_checked_across_a_realignment():
    design = known().design.with_values({"noise.seconds": 8})
    with studio(8000, "fan", 15) as rig, fxhekm_hil.connect(design, PORT) as device:

        def drop(_):
            if (status := device.status()).mode == "live" and status.samples > 4000 and not dropped:
                dropped.append(rig(delay_ms=19, stall=True))

        dropped = []
        result = fxhekm_hil.run_hil(device, mode="live", progress=drop)
    assert result.passed, result.failure
    assert (result.samples, result.summary()["audio"]["realignments"]) == (64000, 1)
    assert 8000 < result.compared < 60000


@pytest.mark.parametrize("option", ["loopback=3,4", "delay_ms=15"])
def test_paths_are_carried_to_a_board_without_the_cards_delay(option):
    with studio(8000, "broadband", 15), fxhekm_hil.connect(unmeasured(8000), f"{PORT}?{option}") as device:
        design = fxhekm_hil.identify(device, seconds=1, level=LIMIT).design
    true = -loudspeaker(8000)
    for board, delay in (("audio", 120), ("pico", 0)):
        path = fxhekm.prepare(design.with_values({"target.board": board})).scenario.stages[0].secondary
        assert np.linalg.norm(np.pad(path, (0, 50))[delay:][: len(true)] - true) < 0.1 * np.linalg.norm(true)


def test_the_tutorial(cli, tmp_path):
    page = (Path(__file__).parents[3] / "docs/guides/sound-card.md").read_text(encoding="utf-8")
    design, commands = (re.search(f"```{language}\n(.*?)```", page, re.DOTALL)[1] for language in ("toml", "sh"))
    (tmp_path / "laptop.toml").write_text(design.replace("seconds = 10", "seconds = 4"), encoding="utf-8")
    commands = commands.replace("audio:default", f"{PORT}?inputs=2").replace("--seconds 20", "--seconds 5 --json")
    commands = commands.replace("--out measured", "--seconds 2 --out measured")
    with studio(48000, "tone", 15), contextlib.chdir(tmp_path):
        *_, last = (succeed(cli(*shlex.split(line)[1:])) for line in commands.splitlines())
    assert last.json["error_db"] < 20 * np.log10(0.05 * 0.8) - REQUIRED_DB
