"""Today's code against what each release offered and stored. record.py makes the folders."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import fxhekm
import fxhekm_hil
from fxhekm_hil.wire.protocol import Command
from fxhekm_hil.wire.transcript import _read
from hil.benches import HOST, direct
from released.interface import facts

HERE = Path(__file__).parent


def holding(name):
    return sorted(file.parent.relative_to(HERE).as_posix() for file in HERE.rglob(name))


@pytest.fixture(params=holding("design.toml"))
def release(request):
    """A folder with one of a release's designs, and what that release made of it."""
    return HERE / request.param


@pytest.fixture
def machine(release):
    made = HOST.machine(fxhekm.prepare(release / "design.toml"))
    yield made
    made.close()


@pytest.mark.parametrize("version", holding("interface.txt"))
def test_the_interface_has_lost_nothing(version):
    assert set((HERE / version / "interface.txt").read_text(encoding="utf-8").splitlines()) - facts() == set()


def test_its_design_opens_whole(release):
    design = release / "design.toml"
    assert fxhekm.load_design(design).values == tomllib.loads(design.read_text(encoding="utf-8"))


def test_its_design_gives_the_same_outputs(release):
    signals = fxhekm.simulate(release / "design.toml").signals
    with np.load(release / "signals.npz") as saved:
        assert saved["y"].any()
        np.testing.assert_array_equal(signals.y, saved["y"], strict=True)
        np.testing.assert_array_equal(signals.w, saved["w"], strict=True)


def test_its_calibration_is_taken_up(release, machine):
    (saved,) = release.glob("calibration-*.bin")
    machine.write_flash(0, saved.read_bytes())
    machine.reset()
    device = direct(machine, fxhekm.prepare(release / "design.toml"))
    assert device.info.saved
    assert f"calibration-{device.settings().hash}" == saved.stem
    assert device.info.design_hash != device.info.built_hash


def test_its_firmware_is_understood(release):
    result = fxhekm_hil.run_hil(release / "design.toml", f"replay:{release / 'exchange.jsonl'}")
    assert (result.passed, result.compared) == (True, result.signals.y.size)
    assert result.samples == 600


def test_its_host_is_understood(release, machine):
    link = direct(machine, fxhekm.prepare(release / "design.toml")).link
    for request, recorded in _read(release / "exchange.jsonl"):
        answer, payload = link.exchange(request[0], request[1:])
        if request[0] == Command.ROOM:  # the params may have grown
            assert int.from_bytes(payload[:4], "little") >= int.from_bytes(recorded[1:5], "little")
            payload = recorded[1:5] + payload[4:]
        assert bytes([answer, *payload]).startswith(recorded)  # a reply may grow at its end
