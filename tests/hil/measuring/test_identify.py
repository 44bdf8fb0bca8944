"""Measuring a rig that the firmware knows nothing of, and refusing a measurement that is no good."""

import numpy as np
import pytest

import fxhekm
import fxhekm_hil
from fxhekm_hil.device.wiring import PlantWiring
from fxhekm_hil.measuring.identification import NOISE_OFF, NOISE_ON
from hil.benches import EARS, FAN, FEEDBACK, HOST, PRIMARY, SECONDARY, on_socket, power_db


def misfit_db(measured, true):
    size = max(len(measured), len(true))
    measured, true = (np.pad(taps, (0, size - len(taps))) for taps in (measured, true))
    return power_db(measured - true) - power_db(true)


def test_each_target_measures_the_paths_of_another_plant(target):
    truth = {"primary": [0, 0, 0, 0, 0.7, -0.4], "secondary": [0, 0, 0.3, 0.6, -0.2], "feedback": [0, 0, -0.15]}
    plant = target.bench(plant__converters__error_offset=0.2, **{f"plant__{k}": taps for k, taps in truth.items()})
    with fxhekm_hil.connect(target.bench(), target.port, plant=plant) as device:
        if "probe" not in device.info.capabilities:
            pytest.skip("its firmware has no probe")
        found = fxhekm_hil.identify(device, seconds=0.5, level=0.1)
    for name, taps in truth.items():
        assert misfit_db(getattr(found, name).taps, taps) < -30, name
    assert found.design.tables.plant.converters.error_offset == pytest.approx(0.2, abs=0.01)
    x, d = (np.array(found.design.values["noise"][key]) for key in ("reference", "error"))
    assert np.std((d - np.convolve(x, truth["primary"])[: len(d)])[10:]) == pytest.approx(0.002, rel=0.3)


class Faulty(PlantWiring):
    """The bench, with its noise always on, and each signal through a function."""

    def __init__(self, x=None, y=None, e=None):
        super().__init__(HOST.bench(noise__samples=8000))
        self.x, self.y, self.e = (change or (lambda value: value) for change in (x, y, e))

    def reference(self):
        return self.x(super().reference())

    def error(self, output):
        return self.e(super().error(self.y(output)))


def measure(wiring, **options):
    with on_socket(HOST.machine(HOST.bench(), wiring)) as url, fxhekm_hil.connect(HOST.bench(), url) as device:
        return fxhekm_hil.identify(device, **{"seconds": 1} | options)


def test_the_operator_is_asked_and_may_leave_the_noise_on():
    asked = []
    found = measure(Faulty(), seconds=2, ask=asked.append)
    assert asked == [NOISE_ON, NOISE_OFF]
    assert misfit_db(found.primary.taps, PRIMARY) < -40
    assert misfit_db(found.secondary.taps, SECONDARY) < -30
    assert misfit_db(found.feedback.taps, FEEDBACK) < -20


def hiss(level, gain=0):
    dice = np.random.default_rng(9)
    return lambda value: gain * value + dice.normal(0, level) * (value != 0)


def late(samples):
    line = [0.0] * samples
    return lambda value: line.append(value) or line.pop(0)


@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ({"e": lambda _: 0.01}, "error microphone is silent: it is muted"),
        ({"x": lambda _: 0}, "reference microphone is silent"),
        ({"x": lambda _: 0, "e": lambda _: 0}, "Switch the noise on"),
        ({"e": hiss(0.001)}, "error microphone reads only a few bits"),
        ({"e": hiss(0.1)}, "hear different sounds"),
        ({"x": late(30)}, "swapped"),
        ({"e": lambda value: 10 * value}, "error microphone clips on the noise alone"),
        ({"x": lambda value: value + 0.95}, "bias it to the middle"),
        ({"y": lambda _: 0}, "Neither microphone heard the probe"),
        ({"y": lambda value: 20 * value}, "microphone clips during the probe"),
        ({"y": hiss(0.06, gain=1)}, "fits to only"),
    ],
)
def test_a_bad_measurement_is_refused_with_its_cause(faults, words):
    with pytest.raises(fxhekm.DeviceError, match=words):
        measure(Faulty(**faults), level=0.1, seconds=0.5)


def test_the_probe_stays_below_clipping_by_itself():
    assert measure(Faulty(y=lambda value: 4 * value)).level == 1 / 32


def test_a_tone_says_nothing_of_the_primary_path_elsewhere():
    tone = HOST.bench(noise__reference=FAN | {"harmonics": 1, "broadband_db": -100}, noise__samples=8000)
    with fxhekm_hil.connect(HOST.bench(), "host", plant=tone) as device:
        found = fxhekm_hil.identify(device, seconds=2, level=0.1)
    ((low, high),) = found.excited_hz
    assert 190 < low < FAN["blade_hz"] < high < 270
    assert found.design.tables.plant.primary is None
    assert fxhekm_hil.run_hil(found.design, "host", "live", plant=tone).reduction_db > 25
    assert measure(Faulty(), level=0.1).excited_hz == ((0, 2000),)


def test_takes_that_memory_cuts_short_are_joined_with_no_seam(monkeypatch):
    monkeypatch.setattr("fxhekm_hil.ports.emulators.host.SPARE_BYTES", 6 * 1200)
    setup = HOST.bench(noise__samples=8000)
    with fxhekm_hil.connect(setup, "host") as device:
        noise = fxhekm_hil.identify(device, seconds=0.9, level=0.1).design.values["noise"]
    x, d = np.array(noise["reference"]), np.array(noise["error"])
    assert len(x) >= 8000
    assert np.abs((d - np.convolve(x, PRIMARY)[: len(d)])[10:]).max() < 6 * setup.scenario.sensor_std
    assert np.corrcoef(x[:900], x[1000:1900])[0, 1] < 0.2  # the second take is new noise


@pytest.mark.parametrize("name", ["1x2x2", "feedback", "hybrid", "decimated"])
def test_each_structure_is_measured_and_then_cancels_live(emulated, tmp_path, name):
    truth, out = emulated.structure(name, **{"noise.samples": 4000}), tmp_path / "rig.toml"
    with fxhekm_hil.connect(truth, "emulator") as device:
        found = fxhekm_hil.identify(device, seconds=1, level=0.1)
    found.save(out)
    assert [one["polarity"] for one in found.summary()["loudspeakers"]] == ([-1, 1] if name == "1x2x2" else [-1])
    assert len(found.figure().axes) == (4 if name == "feedback" else 8)
    measured = fxhekm.prepare(out)
    if name == "1x2x2":
        for paths, true in zip(measured.scenario.stages[0].secondary.transpose(1, 2, 0), EARS, strict=True):
            assert all(misfit_db(*pair) < -30 for pair in zip(paths, true, strict=True))
    live = fxhekm_hil.run_hil(measured, "emulator", "live", plant=truth)
    assert live.passed, live.failure
    assert live.reduction_db > max(fxhekm.simulate(design).reduction_db for design in (measured, truth)) - 3


def test_a_dead_loudspeaker_is_named():
    class Unplugged(PlantWiring):
        def error(self, output):
            return super().error(output * [1, 0])

    setup = HOST.structure("1x2x2")
    wiring = Unplugged(setup)
    refusal = pytest.raises(fxhekm.DeviceError, match=r"of loudspeaker 2 .* No microphone heard")
    with on_socket(HOST.machine(setup, wiring)) as url, fxhekm_hil.connect(setup, url) as device, refusal:
        fxhekm_hil.identify(device, seconds=0.5, level=0.1)


def test_the_command_writes_a_design_and_overwrites_nothing(cli, design_file, tmp_path):
    file, out = design_file(HOST.bench()), tmp_path / "rig" / "measured.toml"
    file.write_text("# My bench\n" + file.read_text())
    arguments = ("identify", file, "--port", "host", "--seconds", 0.5)
    assert cli(*arguments, "--out", out, "--json").json["secondary"]["peak_index"] == 2
    assert out.read_text().startswith("# My bench")
    assert out.with_name("measured-paths.png").read_bytes().startswith(b"\x89PNG")
    measured = fxhekm.prepare(out)
    assert measured.core.params["output_limit"] == HOST.bench().core.params["output_limit"]
    assert np.std(measured.scenario.first.x) == pytest.approx(np.std(HOST.bench().scenario.first.x), rel=0.05)
    assert fxhekm.simulate(measured).reduction_db > 10

    out.write_text(out.read_text() + "# edited\n")
    for options, words in (
        (["--out", out], "--force"),
        (["--out", file], "--force"),
        (["--plot", tmp_path / "paths.bmp"], ".png"),
        (["--level", 0.6], "output limit"),
        (["--level", "nan"], "output limit"),
        (["--seconds", 0.01], "at least"),
    ):
        outcome = cli(*arguments, *options)
        assert (outcome.status, words in outcome.err) == (2, True), outcome.err
    assert out.read_text().endswith("# edited\n")


def test_identify_design_and_live_on_a_real_duct(emulated, field_data, cli, design_file, tmp_path, monkeypatch):
    monkeypatch.setattr("fxhekm.tuning.judge.MAX_RUNS", 12)  # the search has its own tests
    monkeypatch.setattr("fxhekm.tuning.judge.MIN_RUNS", 12)
    duct = field_data / "paths" / "duct_pole_zero.mat"
    noise = {"reference": field_data / "noise" / "helicopter_cabin.ogg", "seconds": 3}
    paths = {
        "primary": {"file": duct, "numerator": "P_z", "denominator": "P_p"},
        "secondary": {"file": duct, "numerator": "S_z", "denominator": "S_p"},
        "converters": {"adc_bits": 12, "dac_bits": 12},
    }
    truth = fxhekm.prepare(fxhekm.Design.from_values({"sample_rate": 8000, "plant": paths, "noise": noise}))
    guess = {"primary": [0, 0, 1], "secondary": [0, 1]}
    blank = {"sample_rate": 8000, "plant": guess, "noise": {"reference": {"alpha": 2}, "seconds": 3}}
    blank = design_file(fxhekm.prepare(fxhekm.Design.from_values(blank)), "blank.toml")
    rig = ("--port", "emulator", "--plant", design_file(truth, "truth.toml"))

    assert cli("identify", blank, *rig, "--seconds", 1.5, "--out", tmp_path / "measured.toml").status == 0
    assert cli("design", tmp_path / "measured.toml", "--out", tmp_path / "tuned.toml", "--workers", 1).status == 0
    live = cli("hil", tmp_path / "tuned.toml", "--mode", "live", *rig, "--json").json
    best = max(fxhekm.simulate(design).reduction_db for design in (truth, tmp_path / "tuned.toml"))
    assert (live["passed"], live["mismatches"], live["status"]["overruns"]) == (True, 0, 0)
    assert live["reduction_db"] > best - 2 > 15
