"""Several channels, no reference and a slower rate, on every target that runs the C application."""

import numpy as np
import pytest

import fxhekm
import fxhekm_hil
from fxhekm_hil.device.wiring import PlantWiring
from fxhekm_hil.wire.protocol import STRUCTURES as STRUCTURE_NAMES
from hil.benches import EARS, HOST, STRUCTURES, Target, direct, on_socket

NUCLEO, PICO = Target("emulator"), Target("emulator", "pico")
RUNS = [(NUCLEO, name, "fixed") for name in STRUCTURES]
RUNS += [(NUCLEO, "hybrid", "float32"), (PICO, "1x2x2", "fixed"), (PICO, "2x1x1", "fixed"), (PICO, "feedback", "fixed")]
TOO_MANY = {"plant.secondary": [[*row, row[0][::-1]] for row in EARS], "plant.feedback": None}


@pytest.mark.parametrize(("target", "name", "arithmetic"), RUNS, indirect=["target"], ids=str)
def test_each_mode_computes_what_was_simulated(target, name, arithmetic):
    setup = target.structure(name, arithmetic)
    simulation = fxhekm.simulate(setup)
    with fxhekm_hil.connect(setup, target.port) as device:
        for mode in ("live", "selftest", "lockstep"):
            result = fxhekm_hil.run_hil(device, mode=mode)
            assert result.passed, result.failure
            assert result.compared == simulation.signals.y.size
            assert result.reduction_db == pytest.approx(simulation.reduction_db, abs=0.5)
    assert simulation.reduction_db > 3
    for signal in "xdyew":
        got, expected = getattr(result.signals, signal), getattr(simulation.signals, signal)
        np.testing.assert_allclose(got, expected, rtol=0, atol=1e-4 * (arithmetic == "float32"), strict=True)


@pytest.mark.parametrize("target", [NUCLEO, PICO], indirect=True, ids=str)
def test_a_design_with_more_channels_than_converters_runs_but_not_live(target):
    setup = target.structure("1x2x2", **TOO_MANY, **{"noise.samples": 800})
    with fxhekm_hil.connect(setup, target.port) as device:
        assert fxhekm_hil.run_hil(device).passed
        for refused in (lambda: fxhekm_hil.run_hil(device, mode="live"), lambda: fxhekm_hil.identify(device)):
            with pytest.raises(fxhekm.DeviceError, match=r"3 inputs and 3 outputs, and the .* has 3 inputs and 2 out"):
                refused()
        device.need = lambda _: None
        with pytest.raises(fxhekm.DeviceError, match="refused START"):  # the firmware does not rely on the host
            device.start("live")


@pytest.mark.parametrize("seed", range(4))
def test_any_channels_run_and_are_saved_whole(seed):
    rng = np.random.default_rng(seed)
    (references, loudspeakers, microphones), structure = rng.integers(1, [4, 9, 6]), STRUCTURE_NAMES[seed % 3]

    def paths(outputs, inputs, delay, gain):
        return np.pad(rng.normal(0, gain, (outputs, inputs, 5)), ((0, 0), (0, 0), (delay, 0)))

    plant = {"primary": paths(microphones, references, 6, 0.4), "secondary": paths(microphones, loudspeakers, 1, 0.4)}
    plant["feedback"] = paths(references, loudspeakers, 2, 0.02)
    values = {
        "sample_rate": 2000,
        "plant": plant,
        "noise": {"reference": [{"alpha": 2}] * references, "samples": 400},
        "controller": {"taps": 7, "structure": structure, "arithmetic": ["fixed", "float32"][seed % 2]},
    }
    setup = fxhekm.prepare(fxhekm.Design.from_values(values))
    machine = HOST.machine(setup)
    device = direct(machine, setup)
    device.calibrate(other := fxhekm.prepare(setup.design.with_values({"controller.taps": 6})))
    device.save()
    machine.reset()
    device = direct(machine, other)
    assert (device.info.saved, device.settings().hash) == (True, other.core.hash)
    with on_socket(machine) as url:
        for mode in ("lockstep", "selftest"):
            result = fxhekm_hil.run_hil(other, url, mode)
            assert (result.compared, result.mismatches, result.signals.y.any()) == (400 * loudspeakers, 0, True)
            assert "plant model" not in (result.failure or "")


def test_the_status_takes_each_microphones_own_offset_out():
    setup = HOST.structure("1x2x2")

    class Offset(PlantWiring):
        def error(self, output):
            return super().error(output) + np.array([0.3, -0.1])

    machine = HOST.machine(setup, Offset(setup))
    device = direct(machine, setup)
    device.start("live", 1000, capture=1000, skip=200)
    while device.status().mode == "live":
        machine.run(b"")
    status, e = device.status(), device.split(device.captured())[2]
    assert status.error_rms() == pytest.approx(np.sqrt(e[200:].var(axis=0).mean()) / 32768)
    machine.close()


def test_a_calibration_of_several_channels_is_saved_and_read_out(cli, design_file, tmp_path):
    setup, out = HOST.structure("1x2x2"), tmp_path / "held.npz"
    file = design_file(setup)
    with fxhekm_hil.emulate(file, "host") as server:
        port = ("--port", server.url)
        assert cli("calibrate", "set", file, "taps=10", *port).status == 0
        seen = cli("monitor", file, *port, "--start", "--seconds", 0.4, "--out", out, "--json").json
        assert (np.load(out)["y"].shape, np.load(out)["x"].shape) == ((1600, 2), (1600,))
        assert seen["reduction_db"] > 6
        assert cli("calibrate", "save", file, "--keep-weights", *port, "--json").json["saved"]
        cli("calibrate", "get", file, *port, "--out", out)
        refused = cli("calibrate", "set", design_file(HOST.bench(), "one.toml"), *port)
        assert (refused.status, "1 × 2 × 2 channels" in refused.err) == (2, True)
        refused = cli("identify", design_file(HOST.bench(), "one.toml"), *port)
        assert (refused.status, "the design has 1 × 1 × 1" in refused.err) == (3, True)
    held = np.load(out)
    assert held["secondary"] == pytest.approx(setup.controller.secondary, abs=1e-4)
    assert held["initial_weights"].shape == (10, 2, 1)
    assert np.array_equal(held["initial_weights"], held["weights"])


def test_a_plant_with_other_channels_is_refused():
    with pytest.raises(fxhekm.InputError, match="The plant has 1 × 2 × 2 channels"):
        fxhekm_hil.connect(HOST.bench(), "host", plant=HOST.structure("1x2x2"))
