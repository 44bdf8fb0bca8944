"""What follows "audio:" in the name of a port: a device, and options as in a URL."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from fxhekm.support import InputError, suggest

PREFIX = "audio:"
LARGEST_BLOCK = 8192
LONGEST_DELAY_MS = 500


@dataclass(frozen=True)
class Address:
    """Channels count from 1, as on the card's panel."""

    device: str  # its number, or words of its name; empty for the system's default
    inputs: tuple[int, ...]  # the references, and then the error microphones
    outputs: tuple[int, ...]
    playback: str | None = None  # the device for the outputs, if it is another
    block: int = 0  # frames in a callback; 0 leaves it to the driver
    loopback: tuple[int, ...] = ()  # an output, and the input that it is wired to
    delay_ms: float | None = None  # the card's own round trip, as its owner states it

    @property
    def heard(self) -> tuple[int, ...]:
        """Every input in use."""
        return self.inputs + self.loopback[1:]

    @property
    def played(self) -> tuple[int, ...]:
        """Every output in use."""
        return self.outputs + self.loopback[:1]


def _channels(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split(",")))


_LIST = "channels from 1 up, with commas between"
# How to read each option, what makes it valid, and that in words.
_OPTIONS: Mapping[str, tuple[Callable[[str], Any], Callable[[Any], bool], str]] = {
    "inputs": (_channels, lambda channels: min(channels) > 0, _LIST),
    "outputs": (_channels, lambda channels: min(channels) > 0, _LIST),
    "playback": (str.strip, bool, "a device's number or name"),
    "block": (int, lambda frames: 0 < frames <= LARGEST_BLOCK, f"a whole number of frames from 1 to {LARGEST_BLOCK}"),
    "loopback": (_channels, lambda pair: len(pair) == 2 and min(pair) > 0, "an output and an input, such as 2,3"),
    "delay_ms": (float, lambda ms: math.isfinite(ms) and 0 <= ms <= LONGEST_DELAY_MS, f"from 0 to {LONGEST_DELAY_MS}"),
}


def parse(port: str, references: int, microphones: int, loudspeakers: int) -> Address:
    """The address for a design with these channels."""
    device, _, query = port.removeprefix(PREFIX).partition("?")
    counts = {"inputs": references + microphones, "outputs": loudspeakers}
    usual: dict[str, Any] = {key: tuple(range(1, count + 1)) for key, count in counts.items()}
    given: dict[str, Any] = {}
    for key, _, text in (option.partition("=") for option in query.split("&") if option):
        if key in given:
            raise InputError(f"The port gives {key} twice. Give it once.")
        given[key] = _value(key, text)
    address = Address(device.strip(), **usual | given)
    for key, channels, needed in (
        ("inputs", address.inputs, f"{references} for references and then {microphones} for error microphones"),
        ("outputs", address.outputs, f"{loudspeakers} for loudspeakers"),
    ):
        if len(channels) != counts[key]:
            raise InputError(f"The port lists {len(channels)} {key}, and the design needs {needed}. List that many.")
    for kind, channels in (("input", address.heard), ("output", address.played)):
        if twice := [channel for channel in channels if channels.count(channel) > 1]:
            raise InputError(f"The port has two uses for {kind} {twice[0]}. Give each a channel of its own.")
    if address.loopback and address.delay_ms is not None:
        raise InputError("loopback and delay_ms are two ways to know the card's own delay. Give only one.")
    return address


def _value(key: str, text: str) -> Any:
    if key not in _OPTIONS:
        raise InputError(f"A sound card has no option '{key}'. {suggest(key, _OPTIONS)}")
    read, valid, wanted = _OPTIONS[key]
    try:
        if valid(value := read(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"The port's {key} should be {wanted}, but is '{text}'.")
