"""Live mode, its statistics, and the commands that serve and watch it."""

import signal
import subprocess
import sys

import numpy as np
import pytest

import fxhekm
import fxhekm_hil
from fxhekm_cli.watch import Watch
from fxhekm_hil.device.wiring import PlantWiring
from hil.benches import FAN, HOST, Relay, Unplugged, direct, on_socket, power_db


def test_with_no_plant_to_ask_the_device_measures_its_own_reduction():
    plant = HOST.bench(plant__converters__error_offset=0.3)
    known = fxhekm_hil.run_hil(HOST.bench(), "host", "live", plant=plant)
    with fxhekm_hil.emulate(HOST.bench(), "host", plant=plant) as server:
        measured = fxhekm_hil.run_hil(HOST.bench(), server.url, "live")
    assert (measured.passed, measured.backend) == (True, "remote")
    assert measured.reduction_db == pytest.approx(known.reduction_db, abs=0.3)
    assert measured.signals.y == pytest.approx(known.signals.y, abs=2 / 4096)


def test_the_statistics_count_what_the_converters_saw():
    loud = HOST.bench(noise__reference={"alpha": 2, "scale": 0.5})
    with fxhekm_hil.connect(HOST.bench(), "host", plant=loud) as device:
        device.start("live", 2000, capture=2000, skip=500)
        status, (x, y, e) = device.wait(), device.captured().T.astype(float)
    assert (status.stop_reason, status.samples, len(x)) == ("finished", 2000, 2000)
    assert status.clipped_reference == np.sum(np.abs(x) > 32256) > 0
    assert status.clipped_error == np.sum(np.abs(e) > 32256) > 0
    assert status.error_rms() == pytest.approx(np.std(e[500:]) / 32768)
    assert np.abs(y).max() == 16384
    assert status.limited > 0


def test_a_capture_ends_when_the_ring_is_full_and_wraps_while_it_is_not(monkeypatch):
    class Ramp(PlantWiring):
        def reference(self):
            super().reference()
            return self.rig.position % 1000 / 2048

    monkeypatch.setattr("fxhekm_hil.ports.emulators.host.SPARE_BYTES", 600)
    machine = HOST.machine(HOST.bench(), Ramp(HOST.bench()))
    device = direct(machine, HOST.bench())
    device.start("live", capture=900)
    assert np.array_equal(device.captured()[:, 0], 16 * np.arange(900))  # each request lets one sample pass
    first = device.capture(900)
    machine.run(b"")
    assert np.array_equal(device.captured()[:, 0], 16 * ((first + np.arange(100)) % 1000))
    machine.close()


def test_wrong_polarity_trips_the_supervisor_and_fails():
    inverted = HOST.bench(plant__secondary=[0, 0, 0.9, -0.4, 0.2, -0.05], noise__samples=6000)
    result = fxhekm_hil.run_hil(HOST.bench(require__reduction_db=5), "host", "live", plant=inverted)
    assert (result.passed, result.mismatches) == (False, 0)
    assert result.status.trips > 0
    assert "5 dB is required" in result.failure


def test_an_overloaded_board_stops_itself_and_says_why(emulated):
    setup = emulated.bench(controller__taps=512, sample_rate=8000)
    machine = emulated.machine(setup, PlantWiring(setup))
    machine.broken = {"pll"}  # leaves a tenth of the speed
    machine.reset()
    with on_socket(machine) as url:
        result = fxhekm_hil.run_hil(setup, url, "live")
    assert (result.passed, result.status.stop_reason, result.info.clock_fallback) == (False, "overloaded", True)
    assert "overran" in result.failure
    assert machine.watchdog_resets == 0


def test_the_watchdog_is_fed_whether_running_or_stopped(emulated):
    machine = emulated.machine(emulated.bench())
    device = direct(machine, emulated.bench())
    device.start("live")
    machine.wait(0.7)
    device.stop()
    machine.wait(0.7)
    assert (machine.watchdog_resets, device.status().samples > 2700) == (0, True)


def test_a_recording_is_bounded_and_numbers_its_samples(tmp_path):
    recording = fxhekm_hil.Recording(1, 10)
    for first in (0, 4, 20, 24):
        recording.add(first, np.full((4, 3), 16384, np.int16))
    recording.save(tmp_path / "r.npz")
    saved = np.load(tmp_path / "r.npz")
    assert (saved["sample"].tolist(), recording.gaps) == ([0, 1, 2, 3, 4, 5, 6, 7, 20, 21], 1)
    assert saved["e"].tolist() == [0.5] * 10


def test_the_monitor_command(cli, design_file, tmp_path):
    file, out = design_file(HOST.bench()), tmp_path / "heard.npz"
    seen = cli(
        "monitor", file, "--port", "host", "--seconds", 0.6, "--out", out, "--record-seconds", 0.5, "--json"
    ).json
    assert (seen["recorded"], seen["gaps"], seen["status"]["samples"]) == (2000, 0, 2400)
    assert np.load(out)["x"][:5] == pytest.approx(HOST.bench().scenario.first.x[:5], abs=1 / 4096)
    with fxhekm_hil.emulate(file, "host") as server:
        refused = cli("monitor", file, "--port", server.url, "--seconds", 0.1)
        assert (refused.status, "--start" in refused.err) == (3, True)
        assert "dBFS" in cli("monitor", file, "--port", server.url, "--seconds", 0.1, "--start").out
    for options in (["--seconds", -1], ["--seconds", "nan"], ["--out", out, "--record-seconds", 1e9]):
        assert cli("monitor", file, "--port", "host", *options).status == 2


def test_an_unplug_keeps_the_recording(cli, design_file, tmp_path):
    class Brief(Relay):
        replies = 0

        def run(self, received):
            if self.replies > 30:
                raise Unplugged
            sent = self.machine.run(received)
            self.replies += len(sent) > 200
            return sent

    with on_socket(Brief(HOST.machine(HOST.bench()))) as url:
        outcome = cli("monitor", design_file(HOST.bench()), "--port", url, "--start", "--out", tmp_path / "r.npz")
    assert outcome.status == 3
    assert len(np.load(tmp_path / "r.npz")["e"]) > 1000


def test_ctrl_c_leaves_no_loudspeaker_playing():
    def interrupt(_):
        raise KeyboardInterrupt

    with fxhekm_hil.connect(HOST.bench(), "host", plant=HOST.bench(noise__seconds=300, noise__samples=None)) as device:
        with pytest.raises(KeyboardInterrupt):
            device.start("live")
            device.wait(interrupt)
        assert device.status().stop_reason == "requested"


@pytest.mark.parametrize("mode", ["lockstep", "selftest", "live"])
def test_ctrl_c_keeps_what_had_arrived(cli, design_file, tmp_path, monkeypatch, mode):
    def interrupting(self, start, end, total):
        def advance(done):
            if self.samples > 500 and not interrupted:
                interrupted.append(done)
                raise KeyboardInterrupt

        return advance

    interrupted = []
    monkeypatch.setattr("fxhekm_hil.proving.evidence.Evidence.stage", interrupting)
    file, out = design_file(HOST.bench(noise__samples=60000)), tmp_path / "partial.npz"
    outcome = cli("hil", file, "--port", "host", "--mode", mode, "--signals", out, "--json")
    result, kept = outcome.json, np.load(out)
    assert (outcome.status, result["passed"], "Interrupted" in result["error"]) == (130, False, True)
    assert 500 < result["samples"] == result["compared"] == len(kept["e"])
    assert (result["mismatches"], kept["y"].any()) == (0, True)


def test_the_verdict_and_the_figures_are_those_of_simulate(cli, design_file):
    for setup, status in ((HOST.bench(), 0), (HOST.bench(controller__rho=1e-7), 1)):
        device, simulated = (
            cli("hil", file := design_file(setup), "--port", "host", "--json"),
            cli("simulate", file, "--json"),
        )
        assert device.status == simulated.status == status
        for name in ("failure", "cautions", "reduction_db", "reduction_dba", "loudest_db", "third_octaves"):
            assert device.json[name] == simulated.json[name], name


def test_the_monitor_sees_the_spectrum_with_and_without_control():
    setup = HOST.structure("feedback", **{"noise.samples": 8000})
    with fxhekm_hil.connect(setup, "host") as device:
        device.start("live")
        while device.status().samples < 4000:
            pass
        reading = next(seen for seen in fxhekm_hil.monitor(device) if seen.spectrum)
    spectrum, watch = reading.spectrum, Watch("Bench")
    assert spectrum.hz[np.argmax(spectrum.without_db)] == pytest.approx(FAN["blade_hz"], rel=0.05)
    alone = 10 * np.log10(np.sum(10 ** (np.array(spectrum.without_db) / 10)))
    assert alone == pytest.approx(power_db(setup.scenario.first.d / setup.core.ranges.error), abs=1)
    assert reading.reduction_db > 10
    watch.add(reading)
    lines = watch.text(reading, "utf-8").splitlines()
    assert (len(lines) <= 21, max(map(len, lines)) < 80, "░" in lines[-8]) == (True, True, True)
    assert watch.text(reading, "cp1252").isascii()


@pytest.mark.skipif(sys.platform == "win32", reason="it sends SIGINT")
def test_emulate_prints_its_url_first_and_ends_on_ctrl_c(cli, design_file):
    file = design_file(HOST.bench())
    command = [sys.executable, "-m", "fxhekm_cli", "emulate", file, "--port", "host"]
    obey = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731 (a background job inherits "ignore")
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, preexec_fn=obey
    ) as server:
        try:
            url = server.stdout.readline().strip()
            assert url.startswith("socket://127.0.0.1:")
            assert [cli("hil", file, "--port", url, "--mode", mode).status for mode in ("lockstep", "live")] == [0, 0]
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 0
        finally:
            server.kill()


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({}, ["--mode", "lokstep"], "Did you mean 'lockstep'"),
        ({"controller__arithmetic": "float64"}, [], "host only"),
        ({}, ["--plant", "any.toml"], "--mode live"),
        ({}, ["--port", "replay:absent.jsonl"], "no recording"),
    ],
)
def test_bad_input_to_hil(cli, design_file, changes, options, words):
    outcome = cli("hil", design_file(HOST.bench(**changes)), "--port", "host", *options)
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err


def test_step_takes_only_what_the_device_can_hold():
    with fxhekm_hil.connect(HOST.bench(), "host") as device:
        with pytest.raises(fxhekm.DeviceError, match="not in the mode"):
            device.step([1], [1])
        device.start("lockstep")
        for x, e in (([0.5], [0]), ([40000], [0]), ([np.nan], [0]), ([1, 2], [1])):
            with pytest.raises(fxhekm.InputError):
                device.step(x, e)
        assert device.step([], []).size == 0
