"""Naming a sound card, and each way in which it can fail to open."""

import builtins
import sys
from types import SimpleNamespace

import pytest

import fxhekm_hil
from fxhekm import DeviceError, InputError, ToolchainError
from fxhekm_cli.commands.doctor import _sound_cards
from fxhekm_hil.ports.audio import portaudio
from fxhekm_hil.ports.audio.address import Address, parse
from hil.audio.designs import known, unmeasured
from hil.audio.studio import studio


def test_by_default_the_references_come_first():
    assert parse("audio:hw:1,0", 2, 3, 2) == Address("hw:1,0", (1, 2, 3, 4, 5), (1, 2))
    given = parse("audio:USB Audio?inputs=4,2&outputs=2&block=64&playback=7&delay_ms=9.5", 1, 1, 1)
    assert given == Address("USB Audio", (4, 2), (2,), "7", 64, (), 9.5)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("blok=64", "Did you mean 'block'"),
        ("block=0", "from 1 to 8192"),
        ("block", "from 1 to 8192"),
        ("block=8&block=9", "block twice"),
        ("inputs=0,1", "from 1 up"),
        ("inputs=1", "1 for references and then 1 for error"),
        ("outputs=1,2", "1 for loudspeakers"),
        ("inputs=2,2", "two uses for input 2"),
        ("loopback=1,3", "two uses for output 1"),
        ("loopback=3", "an output and an input"),
        ("delay_ms=nan", "from 0 to 500"),
        ("loopback=2,3&delay_ms=5", "only one"),
    ],
)
def test_bad_options(options, complaint):
    with pytest.raises(InputError, match=complaint):
        parse(f"audio:x?{options}", 1, 1, 1)


@pytest.mark.parametrize(
    ("error", "remedy"),
    [(ImportError(), r"fxhekm\[audio\]"), (OSError("PortAudio library not found"), "not found.*libportaudio2")],
)
def test_a_missing_library(monkeypatch, error, remedy):
    real = builtins.__import__

    def lacking(name, *arguments, **options):
        if name == "sounddevice":
            raise error
        return real(name, *arguments, **options)

    monkeypatch.setattr(builtins, "__import__", lacking)
    with pytest.raises(ToolchainError, match=remedy):
        fxhekm_hil.connect(known(), "audio:rig")
    assert [check.state for check in _sound_cards()] == ["absent"]


@pytest.fixture
def laptop(monkeypatch):
    """A stand-in for sounddevice, with a Mac's separate devices. Every one of them is busy."""

    class PortAudioError(Exception):
        def __str__(self):
            return self.args[0]

    def busy(*_, **__):
        raise PortAudioError("Error opening _StreamBase: Device unavailable", -9985)

    cards = [("Built-in Microphone", 2, 0), ("Built-in Speakers", 0, 2), ("USB", 2, 2), ("USB 2", 2, 2)]
    keys = ("name", "max_input_channels", "max_output_channels")
    common = {"hostapi": 0, "default_samplerate": 48000.0}
    module = SimpleNamespace(
        query_devices=lambda: [dict(zip(keys, card, strict=True), index=n, **common) for n, card in enumerate(cards)],
        query_hostapis=lambda _: {"name": "Core Audio"},
        default=SimpleNamespace(device={"input": 0, "output": 1}),
        PortAudioError=PortAudioError,
        check_input_settings=busy,
        check_output_settings=busy,
        _StreamBase=busy,
        _ffi=SimpleNamespace(cast=lambda *_: None),
    )
    monkeypatch.setitem(sys.modules, "sounddevice", module)


@pytest.mark.parametrize(
    ("name", "numbers"),
    [("", [0, 1]), ("default", [0, 1]), ("built-in", [0, 1]), ("usb", [2, 2]), ("3", [3, 3]), ("0?playback=3", [0, 3])],
)
def test_choosing_devices(laptop, name, numbers):
    assert [device.number for device in portaudio.choose(parse(f"audio:{name}", 1, 1, 1), 8000)] == numbers


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("us", "Several.*audio:2 for USB.*audio:3"),
        ("0", r"has no outputs\. Add \?playback="),
        ("4", "No sound card.*fxhekm doctor"),
        ("usb", "Cannot open USB.*unavailable.*busy.*Close the program"),
    ],
)
def test_a_device_that_will_not_do(laptop, name, complaint):
    with pytest.raises(DeviceError, match=complaint):
        fxhekm_hil.connect(known(), f"audio:{name}")


def test_auto_never_picks_a_sound_card(laptop):
    with pytest.raises(InputError, match="never picks a sound card"):
        fxhekm_hil.connect(known())
    with fxhekm_hil.connect(unmeasured(8000, target__board="library")) as device:
        assert device.backend == "host"


def test_what_portaudio_itself_lists_and_refuses(jack):
    with studio(8000, "fan", 15) as rig:
        assert any("rig (JACK Audio Connection Kit): 4 in, 3 out, 8000 Hz" in card.detail for card in _sound_cards())
        for design, port, complaint in [
            (unmeasured(16000), "audio:rig", "refuses 16000 Hz. Set sample_rate to 8000"),
            (known(), "audio:rig?inputs=1,5", "has 4 inputs, and input 5 is needed"),
            (known(), "audio:rig?outputs=4", "has 3 outputs, and output 4 is needed"),
            (known(), "audio:rig?loopback=3,3", "Input 3 of rig.* does not hear output 3"),
        ]:
            with pytest.raises(DeviceError, match=complaint):
                fxhekm_hil.connect(design, port)
        assert max(rig()["peaks"]) == 0


def test_lockstep_and_the_self_test_pass_in_silence(jack):
    design = known().design.with_values({"noise.seconds": 0.5})
    with studio(8000, "fan", 15) as rig, fxhekm_hil.connect(design, "audio:rig?block=32") as device:
        for mode in ("lockstep", "selftest"):
            result = fxhekm_hil.run_hil(device, mode=mode)
            assert (result.compared, result.mismatches) == (4000, 0)
        assert max(rig()["peaks"]) == 0


def test_what_a_sound_card_has_no_use_for(cli, design_file):
    file = design_file(known())
    for arguments, complaint in [
        (["flash", file], "nothing to build or flash"),
        (["flash", "--image", file, "--board", "audio"], "needs no flashing"),
        (["hil", file, "--port", "audio:rig", "--record", file.with_suffix(".jsonl")], "takes no"),
        (["hil", file, "--port", "audio"], "audio:DEVICE"),
    ]:
        outcome = cli(*arguments)
        assert outcome.status
        assert complaint in " ".join(outcome.err.split())
