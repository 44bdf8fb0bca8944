"""One suite for every target. A board joins it by having a description and an emulator."""

import shutil

import numpy as np
import pytest

import fxhekm
import fxhekm_codegen
import fxhekm_hil
from fxhekm.core.host_build import Core
from fxhekm_hil.device.wiring import PlantWiring
from fxhekm_hil.ports.server import Server
from fxhekm_hil.wire.protocol import Answer, Command, frame
from hil.benches import TARGETS, Editing, direct, on_socket, power_db

CASES = [(t, a) for t in TARGETS for a in t.description.arithmetics]
RUNS = [(t, a, mode) for t, a in CASES for mode in t.description.modes]


def cases(names, values):
    return pytest.mark.parametrize(names, values, indirect=["target"], ids=str)


def needs(device, *capabilities):
    if missing := set(capabilities) - set(device.info.capabilities):
        pytest.skip(f"the {device.info.board} firmware has no {', '.join(missing)}")


@cases("target, arithmetic, mode", RUNS)
def test_each_mode_computes_what_was_simulated(target, arithmetic, mode):
    setup, fractions = target.bench(arithmetic), []
    result = fxhekm_hil.run_hil(setup, target.port, mode, fractions.append)
    assert result.passed, result.failure
    assert (result.backend, result.samples, result.mismatches) == (target.port, 2400, 0)
    assert result.compared == 2400 or "capture" not in result.info.capabilities
    assert fractions == sorted(fractions)

    if mode == "live":
        setup = setup.with_converters(result.info.adc_bits, result.info.dac_bits)
    simulation = fxhekm.simulate(setup)
    assert simulation.reduction_db > 10
    assert result.reduction_db == pytest.approx(simulation.reduction_db, abs=1)
    signals = result.signals
    assert power_db(signals.d[1200:]) - power_db(signals.e[1200:]) == pytest.approx(result.reduction_db)
    if (arithmetic, mode) == ("fixed", "lockstep"):
        for name in "xdye" + "w" * ("read" in result.info.capabilities):
            assert np.array_equal(getattr(signals, name), getattr(simulation.signals, name)), name
    if mode != "lockstep" and result.info.cpu_hz:
        status = result.status
        assert 0 < status.mean_cycles <= status.worst_cycles < status.period_cycles
        assert status.period_cycles == pytest.approx(result.info.cpu_hz / 4000, rel=0.005)


@cases("target", [t for t, arithmetic in CASES if arithmetic == "float32"])
def test_rounding_does_not_grow_round_a_strong_feedback_path(target):
    setup = target.bench("float32", plant__feedback=[0, 0, 0, 0.9, -0.5])
    with fxhekm_hil.connect(target.bench("float32"), target.port, plant=setup) as device:
        device.calibrate(setup)
        for mode in target.description.modes:
            result = fxhekm_hil.run_hil(device, mode=mode)
            assert result.passed, result.failure


def test_the_papers_design_is_bit_exact(target):
    result = fxhekm_hil.run_hil(target.paper(), target.port)
    assert result.passed, result.failure
    assert (result.compared, result.largest_difference) == (5000, 0)
    assert result.status.gated > 0


@cases("target, arithmetic", [*CASES, *((t, "paper") for t in TARGETS)])
def test_silence_full_scale_and_the_most_negative_sample(target, arithmetic):
    setup = target.paper() if arithmetic == "paper" else target.bench(arithmetic)  # the paper's has no DC blocker
    core, count = setup.core, 384  # past the DC blockers' settling, so that the weights move
    low, high, swing = np.full(count, -32768), np.full(count, 32767), np.resize([32767, -32768], count)
    noise = np.random.default_rng(1).choice([-32768, 32767], count)
    rough = [(noise, noise[::-1]), (noise, noise[::-1] // 1024)]  # the second gets past any gate
    with fxhekm_hil.connect(setup, target.port) as device:
        for x, e in [(0 * low, 0 * low), (low, low), (high, high), (low, high), (swing, swing), *rough]:
            x, e = x * core.full_scale / 32768, e * core.full_scale / 32768
            device.start("lockstep")
            y, expected = device.step(x, e), Core(core).replay(x, e)
            assert y == pytest.approx(expected, rel=0, abs=1e-3 if arithmetic == "float32" else 0)
            assert np.abs(y / core.full_scale).max() <= core.params["output_limit"] / 32768
            assert x.any() or not y.any()
    assert y.any()


def test_the_handshake_describes_the_firmware(target, device):
    info = device.info
    assert (info.board, info.arithmetic, info.sample_rate) == (str(target), "fixed", 4000)
    assert (info.structure, info.channels, info.output_limit) == ("feedforward", (1, 1, 1), 16384)
    assert info.design_hash == info.built_hash == target.bench().core.hash
    assert set(target.description.modes) <= set(info.capabilities)
    assert device.status().mode == "stopped"


def test_another_design_is_refused_with_the_remedy(target):
    other = target.bench(controller__rho=0.001)
    with on_socket(target.machine(target.bench())) as url, pytest.raises(fxhekm.DeviceError) as refusal:
        fxhekm_hil.run_hil(other, url)
    for words in (target.bench().core.hash, other.core.hash, "fxhekm flash"):
        assert words in str(refusal.value)


def test_another_protocol_version_is_refused_with_the_remedy(target):
    def later(packet):
        return packet[:3] + b"\x02\x00 and the rest in a layout yet to come"

    with (
        on_socket(Editing(target.machine(target.bench()), later)) as url,
        pytest.raises(fxhekm.DeviceError, match=r"protocol version 2.*speaks 1.*Upgrade fxhekm"),
    ):
        fxhekm_hil.connect(target.bench(), url)


def test_a_repeated_request_runs_once_and_a_damaged_one_never(target):
    machine = target.machine(target.bench())
    device = direct(machine, target.bench())
    device.start("lockstep")
    request = frame(bytes([Command.STEP, 200]) + bytes(range(1, 41)))
    assert device.link.send(request[:9] + b"\x77" + request[10:]) is None
    first = device.link.send(request)
    assert device.link.send(request) == first
    assert device.status().samples == 10
    assert device.link.exchange(0x6F)[0] == Answer.UNKNOWN
    assert device.link.exchange(Command.STEP, b"odd")[0] == Answer.MALFORMED
    device.stop()
    assert device.link.exchange(Command.STEP, bytes(4))[0] == Answer.WRONG_MODE
    machine.close()


def damaged_image(setup, path):
    """A copy of the design's image, with one bit changed in the secondary path's fourth tap."""
    image, taps = fxhekm_codegen.build(setup).image, setup.core.arrays["secondary"]
    wrong = taps.copy()
    wrong[3] ^= 0x10
    if image.is_dir():
        file = shutil.copytree(image, path) / "fxhekm_coeffs.py"
        old, new = (", ".join(map(str, values.tolist())).encode() for values in (taps, wrong))
    else:
        file, old, new = shutil.copy(image, path), taps.tobytes(), wrong.tobytes()
    stored = file.read_bytes()
    assert stored.count(old) == 1
    file.write_bytes(stored.replace(old, new))
    return path


def test_a_damaged_coefficient_in_the_image_fails(target, tmp_path, cli, design_file):
    if target.port == "host":
        pytest.skip("it has no flash image")
    setup = target.bench()
    damaged = damaged_image(setup, tmp_path / "damaged.bin")
    outcome = cli("hil", design_file(setup), "--port", "emulator", "--firmware", damaged, "--json")
    assert (outcome.status, outcome.json["passed"]) == (1, False)
    assert outcome.json["mismatches"] > 0
    assert f"the first at sample {outcome.json['first_mismatch']['sample']} " in outcome.json["failure"]
    assert "secondary[3]" in outcome.json["failure"]


def test_a_calibration_runs_bit_exact_and_survives_a_reset(target):
    built = target.bench()
    wanted = target.bench(controller__rho=0.002, controller__taps=18, plant__secondary=[0, 0, -0.7, 0.5, -0.1])
    machine = target.machine(built)
    device = direct(machine, built)
    needs(device, "calibrate", "save")
    device.calibrate(wanted)
    machine.reset()
    device = direct(machine, built)
    assert device.info.design_hash == built.core.hash

    device.calibrate(wanted)
    device.save()
    machine.reset()
    device = direct(machine, wanted)
    assert (device.info.saved, device.info.built_hash) == (True, built.core.hash)
    result = fxhekm_hil.run_hil(device)
    assert result.passed, result.failure

    device.forget()
    machine.reset()
    assert direct(machine, built).settings().hash == built.core.hash
    machine.close()


def test_a_short_recording_has_every_sample(target, device):
    needs(device, "live", "capture")
    recording = fxhekm_hil.Recording(0.2, 4000)
    *_, last = fxhekm_hil.monitor(device, 0.3, start=True, recording=recording)
    assert (recording.samples, recording.gaps, last.status.samples) == (800, 0, 1200)


def test_autostart_cancels_with_no_host(target):
    if "live" not in target.description.modes or target.description.kind != "c":
        pytest.skip("it has no stand-alone image")
    setup = target.bench(target__autostart=True)
    wiring = PlantWiring(setup)
    machine = target.machine(setup, wiring)
    for _ in range(10_000):
        assert machine.run(b"") == b""
        if wiring.rig.position >= 2400:
            break
    assert power_db(wiring.rig.noise.d[1200:]) - power_db(wiring.rig.e[1200:]) > 10
    with Server(machine) as server, fxhekm_hil.connect(setup, server.url) as device:
        *_, last = fxhekm_hil.monitor(device, 0.05)
        assert last.status.samples > 2400  # watching did not restart it
        assert (device.info.autostart, device.status().mode) == (True, "live")
