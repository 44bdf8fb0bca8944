"""Changing the settings with no rebuild, and saving them so that no power cut can spoil them."""

import random
import struct
import zlib
from contextlib import suppress

import numpy as np
import pytest

import fxhekm
import fxhekm_hil
from fxhekm.core.numbers import PARAMS
from fxhekm_hil.ports.emulators.host import SLOT_BYTES, HostMachine, build_for_host
from fxhekm_hil.wire.protocol import SPAN, START, Answer, Command, Region
from hil.benches import FEEDBACK, HOST, SECONDARY, direct, on_socket


def tunings(target):
    return [target.bench(controller__rho=rho, plant__secondary=[0, 0, -rho * 300, 0.4]) for rho in (1e-3, 2e-3, 3e-3)]


class Unreliable(HostMachine):
    """After `writes_left` writes, one is torn in the way that `tear` says, and the rest never happen."""

    writes_left, tear = None, None

    def write_flash(self, address, contents):
        if self.writes_left is None:
            return super().write_flash(address, contents)
        self.writes_left -= 1
        if self.writes_left >= -1:
            old = bytes(self.flash[address : address + len(contents)])
            super().write_flash(address, contents if self.writes_left >= 0 else self.tear(old, contents))
        return self.writes_left >= 0


def some_bits(old, new):
    chosen = random.Random(0).getrandbits(8 * len(old))
    return (int.from_bytes(old) & ~chosen | int.from_bytes(new) & chosen).to_bytes(len(old))


TEARS = {
    "not begun": lambda old, new: old,
    "first half": lambda old, new: new[:100] + old[100:],
    "second half": lambda old, new: old[:100] + new[100:],
    "some bits": some_bits,
    "just finished": lambda old, new: new,
}


@pytest.fixture
def machine():
    made = Unreliable(build_for_host(HOST.bench()), None)
    yield made
    made.close()


def after_reset(machine, setup):
    """The hash of all that the device holds, which must be the one it reports."""
    machine.reset()
    device = direct(machine, setup)
    assert device.settings().hash == device.info.design_hash
    return device.info.design_hash


@pytest.mark.parametrize("tear", TEARS.values(), ids=TEARS)
@pytest.mark.parametrize("earlier", [0, 1, 2])
@pytest.mark.parametrize("action", ["save", "forget"])
def test_a_power_cut_at_every_write_leaves_the_old_or_the_new(machine, tear, earlier, action):
    built, (*olds, new) = HOST.bench(), tunings(HOST)
    device = direct(machine, built)
    for old in olds[:earlier]:
        device.calibrate(old)
        device.save()
    before, old_hash = bytes(machine.flash), device.info.design_hash
    new_hash, outcomes = (new if action == "save" else built).core.hash, []
    for cut in range(100):
        machine.flash[:], machine.writes_left = before, None
        machine.reset()
        device = direct(machine, built)
        device.calibrate(new)
        machine.writes_left, machine.tear = cut, tear
        with suppress(fxhekm.DeviceError):
            getattr(device, action)()
        outcomes.append(after_reset(machine, built))
        if machine.writes_left >= 0:
            break
    assert set(outcomes) <= {old_hash, new_hash}
    assert outcomes[-1] == new_hash
    if action == "save":
        assert (outcomes[0], len(outcomes) > 6) == (old_hash, True)


def test_a_power_cut_at_every_word_on_the_emulated_board(emulated):
    built, (old, new, _) = emulated.bench(), tunings(emulated)
    machine = emulated.machine(built)
    device = direct(machine, built)
    device.calibrate(old)
    device.save()
    before, flash, first = bytes(machine.flash.contents), machine.flash, machine.flash.operations
    device.calibrate(new)
    device.save()
    count, changes = flash.operations - first, []

    # Booting is cheaper than calibrating, so log one save and then boot from each of its beginnings, last write torn.
    flash.contents[:] = before
    machine.reset()
    device, change = direct(machine, built), flash.change
    device.calibrate(new)
    flash.change = lambda offset, wanted: (changes.append((offset, wanted)), change(offset, wanted))
    device.save()
    assert len(changes) == count > 300
    flash.contents[:], outcomes = before, []
    for offset, wanted in changes:
        place = slice(offset, offset + len(wanted))
        flash.contents[place] = some_bits(flash.contents[place], wanted)
        machine.reset()
        outcomes.append(direct(machine, built).info.design_hash)
        flash.contents[place] = wanted
    assert outcomes[0] == old.core.hash
    assert set(outcomes) <= {old.core.hash, new.core.hash}
    assert after_reset(machine, built) == new.core.hash


def record(built, core, *, version=2, generation=1, params=None):
    """A saved calibration, made from docs/reference/protocol.md alone."""
    words = np.array(list((core.params | (params or {})).values()), "<i4")
    parts = [words.tobytes(), *(array.tobytes() for array in core.arrays.values())]
    parts, later = parts[:7], b"".join(struct.pack("<I", len(part)) + part for part in parts[7:])
    head = struct.pack("<2Q7I", int(built, 16), int(core.hash, 16), *map(len, parts))
    body = b"FXHC" + struct.pack("<3I", version, generation, 60 + len(rest := b"".join(parts) + later)) + head + rest
    return body + struct.pack("<I", zlib.crc32(body))


def test_the_stored_format_is_the_documented_one(machine):
    built, (first, second, _) = HOST.bench(), tunings(HOST)
    device = direct(machine, built)
    device.calibrate(first)
    device.save()
    expected = record(built.core.hash, first.core)
    assert machine.flash[:SLOT_BYTES] == expected.ljust(SLOT_BYTES, b"\xff")

    for slot, (setup, generation) in enumerate([(second, 0), (first, 2**32 - 1)]):  # the count wraps
        machine.write_flash(slot * SLOT_BYTES, record(built.core.hash, setup.core, generation=generation))
    assert after_reset(machine, built) == second.core.hash


@pytest.mark.parametrize(
    "fault", [{"built": "0123"}, {"version": 3}, {"params": {"output_limit": 16385}}, {"params": {"taps": 22}}], ids=str
)
def test_a_whole_record_that_does_not_suit_is_ignored_and_reported(machine, fault):
    built = HOST.bench()
    machine.write_flash(0, record(**{"built": built.core.hash, "core": tunings(HOST)[0].core} | fault))
    assert after_reset(machine, built) == built.core.hash
    assert direct(machine, built).info.saved_ignored


def test_a_calibration_from_other_defaults_is_explained_and_read_out(cli, design_file, tmp_path):
    built, (old, *_) = HOST.bench(), tunings(HOST)
    file, out = design_file(built), tmp_path / "held.npz"
    machine = HostMachine(build_for_host(built), None)
    machine.write_flash(0, record("0123", old.core))
    machine.reset()
    with on_socket(machine) as url:
        got = cli("calibrate", "get", file, "--port", url, "--out", out, "--json").json["ignored"]
        with pytest.raises(fxhekm.DeviceError, match=r"untuned.*defaults.*calibrate get"):
            fxhekm_hil.connect(old, url)
    assert (int(got["built_hash"], 16), got["design_hash"], got["params"]) == (0x123, old.core.hash, old.core.params)
    assert np.load(out)["saved_secondary"] == pytest.approx(old.controller.secondary, abs=1e-4)
    assert np.load(out)["secondary"] == pytest.approx(SECONDARY, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "value", "answer"),
    [
        ("output_limit", 16385, Answer.OVER_LIMIT),
        ("taps", 22, Answer.OUT_OF_RANGE),
        ("feedback_taps", -1, Answer.OUT_OF_RANGE),
        ("output_shift", 31, Answer.INVALID),
    ],
)
def test_the_firmware_itself_refuses_unsafe_settings(machine, name, value, answer):
    device = direct(machine, HOST.bench())
    device.ask(Command.WRITE, SPAN.pack(Region.PARAMS, 4 * PARAMS.index(name)) + struct.pack("<i", value))
    assert device.link.exchange(Command.START, START.pack(3, 0, 0, 0, 0))[0] == Answer.INVALID
    assert device.link.exchange(Command.SAVE)[0] == Answer.INVALID
    assert device.link.exchange(Command.COMMIT, bytes(8))[0] == answer
    assert device.settings().hash == HOST.bench().core.hash


def test_a_new_host_never_sees_half_an_edit(machine):
    direct(machine, HOST.bench()).write(Region.SECONDARY, b"\x01\x02")
    assert direct(machine, HOST.bench()).settings().hash == HOST.bench().core.hash


def test_the_probe_obeys_the_limit_and_always_ends(machine):
    device = direct(machine, HOST.bench())
    with pytest.raises(fxhekm.DeviceError, match="output limit"):
        device.start("probe", 100, level=0.51)
    with pytest.raises(fxhekm.DeviceError, match="refused START"):
        device.start("probe", level=0.1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"controller__taps": 22}, "room for 21 taps of weights, not 22"),
        ({"controller__output_limit": 1.5}, "limited to 0.5 of full scale"),
        ({"controller__arithmetic": "float32"}, "built for fixed arithmetic"),
        ({"sample_rate": 8000}, "at 4000 Hz"),
        ({"controller__tracking": True}, "built without tracking"),
        ({"controller__decimation": 2}, "built for controller.decimation = 1"),
        ({"controller__structure": "hybrid"}, "built for feedforward control"),
    ],
)
def test_a_design_that_does_not_fit_changes_nothing(machine, changes, words):
    device = direct(machine, HOST.bench())
    device.start("live")
    with pytest.raises(fxhekm.InputError, match=words):
        device.calibrate(HOST.bench(**changes))
    assert (device.status().mode, device.settings().hash) == ("live", HOST.bench().core.hash)


def test_kept_weights_cancel_from_the_first_sample():
    with fxhekm_hil.connect(HOST.bench(), "host") as device:
        with pytest.raises(fxhekm.InputError, match="has not run"):
            device.calibrate(keep_weights=True)
        adapted = fxhekm_hil.run_hil(device, mode="live").signals.w
        device.calibrate(keep_weights=True)
        held = device.settings()
        assert np.array_equal(held.arrays["weights"] * held.weight_unit, adapted)
        device.start("live", 200)
        device.wait()
        rig = device.wiring.rig
        assert np.std(rig.e[50:200]) < 0.3 * np.std(rig.noise.d[50:200])


def test_the_calibrate_command(cli, design_file, tmp_path):
    file, sent, exported = design_file(HOST.bench()), tmp_path / "sent.toml", tmp_path / "held.npz"
    with fxhekm_hil.emulate(file, "host") as server:
        port = ("--port", server.url)
        got = cli("calibrate", "get", file, *port, "--out", exported, "--json").json
        assert (got["differences"], got["values"]["taps"], got["saved"]) == ([], 21, False)
        assert np.load(exported)["secondary"] == pytest.approx(SECONDARY, abs=1e-4)
        assert np.load(exported)["feedback"] == pytest.approx(FEEDBACK, abs=1e-4)

        assert "until its next reset" in cli("calibrate", "set", file, "zeta=0.3", *port, "--out", sent).out
        moved = cli("calibrate", "get", file, *port, "--json").json["differences"]
        assert [phrase.split()[0] for phrase in moved if "table" not in phrase] == ["log_gate"]
        assert cli("hil", sent, *port).status == 0
        refused = cli("hil", file, *port)
        assert (refused.status, "calibrate reset" in refused.err) == (3, True)
        assert cli("calibrate", "save", sent, "--keep-weights", *port, "--json").json["saved"]
        assert "as built" in cli("calibrate", "reset", file, *port).out
        assert cli("hil", file, *port).status == 0

        for arguments, words in (
            (["sett", file], "Did you mean 'set'"),
            (["set", file, "rho"], "KEY=VALUE"),
            (["set", file, "rh0=1"], "rho"),
            (["get", file, "rho=1"], "goes with set"),
            (["set", file, "taps=64"], "fxhekm flash"),
        ):
            outcome = cli("calibrate", *arguments, *port)
            assert (outcome.status, words in outcome.err) == (2, True), outcome.err
