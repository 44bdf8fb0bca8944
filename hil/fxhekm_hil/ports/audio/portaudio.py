"""Finding a sound card and opening a stream on it, with a cause and a remedy for each way that this can fail."""

import atexit
from dataclasses import dataclass
from typing import Any

from fxhekm.support import DeviceError, ToolchainError
from fxhekm_hil.ports.audio.address import Address

USUAL_RATES = (8000, 16000, 22050, 32000, 44100, 48000, 88200, 96000)
_INVALID_RATE, _BAD_PAIR, _UNAVAILABLE = -9997, -9993, -9985  # of PaErrorCode
_LISTING = "`fxhekm doctor` lists the devices."


@dataclass(frozen=True)
class AudioDevice:
    """One of PortAudio's."""

    number: int
    name: str
    system: str  # such as ALSA or Core Audio
    inputs: int
    outputs: int
    sample_rate: float  # its default

    def __str__(self) -> str:
        return f"{self.name} ({self.system})"


def library() -> Any:
    """sounddevice, whose import starts PortAudio."""
    try:
        import sounddevice
    except ImportError as error:
        raise ToolchainError("A sound card needs sounddevice. Run `pip install 'fxhekm[audio]'`.") from error
    except Exception as error:  # an OSError, or one of its own, which cannot be named before it is imported
        raise ToolchainError(
            f"PortAudio cannot be used: {error}. On Debian or Raspberry Pi OS, run `sudo apt install libportaudio2`."
        ) from error
    return sounddevice


def devices() -> list[AudioDevice]:
    """Those that were there when PortAudio started. None of them makes a sound."""
    sd = library()
    return [
        AudioDevice(
            found["index"],
            found["name"],
            sd.query_hostapis(found["hostapi"])["name"],
            found["max_input_channels"],
            found["max_output_channels"],
            found["default_samplerate"],
        )
        for found in sd.query_devices()
    ]


def choose(address: Address, rate: float) -> tuple[AudioDevice, AudioDevice]:
    """The devices for the inputs and for the outputs, if they have the channels and the rate."""
    chosen = _find(address.device, "input"), _find(address.playback or address.device, "output")
    for device, kind, wanted in zip(chosen, ("input", "output"), (address.heard, address.played), strict=True):
        if max(wanted) > (count := getattr(device, f"{kind}s")):
            fewer = ', or set controller.structure = "feedback", which needs one microphone' * (kind == "input")
            raise DeviceError(
                f"{device} has {count} {kind}{'s' * (count != 1)}, and {kind} {max(wanted)} is needed. Use another "
                f"device, or choose its channels with ?{kind}s={fewer}."
            )
        if _refuses(device, kind, max(wanted), rate):
            raise _rate_error(device, kind, max(wanted), rate)
    return chosen


def open_stream(pair: tuple[AudioDevice, AudioDevice], address: Address, rate: float, callback: int) -> Any:
    """A running stream of float32 that calls the C function at the address `callback`."""
    sd, stream = library(), None
    try:
        # The base class is the one that sounddevice offers to libraries: it alone takes a C function.
        stream = sd._StreamBase(
            "duplex",
            samplerate=rate,
            blocksize=address.block,
            device=[device.number for device in pair],
            channels=[max(address.heard), max(address.played)],
            dtype="float32",
            latency=address.block / rate or "low",
            callback=sd._ffi.cast("PaStreamCallback *", callback),
            dither_off=True,
        )
        stream.start()
    except sd.PortAudioError as error:
        if stream:
            stream.close()
        code = error.args[1] if len(error.args) > 1 else None
        if code == _INVALID_RATE:
            raise _rate_error(pair[0], "input", max(address.heard), rate) from error
        remedy = {
            _UNAVAILABLE: "It is busy or unplugged. Close the program that is using it, or name the sound server's "
            "device (pipewire, pulse or default) to share it.",
            _BAD_PAIR: "Choose two devices of one sound system.",
        }.get(code or 0, "Check that it is plugged in and free, and try another ?block=.")
        names = " and ".join(dict.fromkeys(map(str, pair)))
        raise DeviceError(f"Cannot open {names}: {str(error).rpartition(': ')[2]}. {remedy}") from error
    return stream


def abandon() -> None:
    """Let the program end without PortAudio, which would wait for a stream that cannot close."""
    atexit.unregister(library()._exit_handler)


def _find(name: str, kind: str) -> AudioDevice:
    present = devices()
    if name in ("", "default"):
        number = library().default.device[kind]
        found = [device for device in present if device.number == number]
    elif name.isdecimal() and int(name) < len(present):
        found = [present[int(name)]]
    elif name.isdecimal():
        found = []
    else:
        words = name.lower().split()
        found = [device for device in present if all(word in str(device).lower() for word in words)]
    able = [device for device in found if getattr(device, f"{kind}s")]
    able = [device for device in able if device.name.lower() == name.lower()] or able
    if len(able) == 1:
        return able[0]
    if able:
        listed = ", ".join(f"audio:{device.number} for {device}" for device in able)
        raise DeviceError(f"Several sound cards match '{name}'. Choose {listed}.")
    busy = "A card that another program holds may not show its channels: close that program."
    if found:
        other = "Add ?playback=DEVICE for the loudspeaker. " * (kind == "output")
        raise DeviceError(f"{found[0]} has no {kind}s. {other}{busy} {_LISTING}")
    raise DeviceError(f"No sound card with an {kind} is called '{name or 'default'}'. {busy} {_LISTING}")


def _refuses(device: AudioDevice, kind: str, channels: int, rate: float) -> bool:
    """Any other fault is left for opening the stream to explain."""
    sd = library()
    try:
        getattr(sd, f"check_{kind}_settings")(device.number, channels, "float32", samplerate=rate)
    except sd.PortAudioError as error:
        return bool(error.args[1:2] == (_INVALID_RATE,))
    return False


def _rate_error(device: AudioDevice, kind: str, channels: int, rate: float) -> DeviceError:
    others = sorted({*USUAL_RATES, device.sample_rate} - {rate})
    offered = [other for other in others if not _refuses(device, kind, channels, other)] or [device.sample_rate]
    return DeviceError(
        f"{device} refuses {rate:g} Hz. Set sample_rate to {' or '.join(f'{other:g}' for other in offered)}; "
        "controller.decimation can then run the controller more slowly."
    )
