"""What every emulated board offers, and what its converters can be wired to."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np


class Wiring(Protocol):
    """The world outside the converters. Full scale is ±1; the board's model quantises and clips.

    Each value is a float. A wiring that has `channels`, its counts of references, error microphones and loudspeakers,
    takes and gives arrays instead, unless all three are 1.
    """

    def restart(self) -> None:
        """The firmware has started its converters: the next sample is sample 0."""

    def reference(self) -> Any:
        """Begin a sample, and return the reference microphone."""

    def error(self, output: Any) -> Any:
        """Given the loudspeaker's drive during this sample, return the error microphone."""


class Leads:
    """A wiring, or silence, as lists of channels."""

    def __init__(self, wiring: Wiring | None) -> None:
        self.wiring = wiring
        self.channels: tuple[int, int, int] = getattr(wiring, "channels", (1, 1, 1))
        self._single = self.channels == (1, 1, 1)

    def restart(self) -> None:
        if self.wiring:
            self.wiring.restart()

    def references(self) -> Sequence[float]:
        levels = self.wiring.reference() if self.wiring else 0.0
        return [levels] if self._single else np.ravel(levels).tolist()

    def errors(self, outputs: Sequence[float]) -> Sequence[float]:
        if self._single:
            return [self.wiring.error(outputs[0]) if self.wiring else 0.0]
        assert self.wiring
        return np.ravel(self.wiring.error(np.array(outputs[: self.channels[2]]))).tolist()  # type: ignore[no-any-return]


class Pins(Leads):
    """The same on a board with three inputs, which firmware/boards/common/channels.h shares out."""

    def __init__(self, wiring: Wiring | None) -> None:
        super().__init__(wiring)
        self.reference_inputs, self.error_inputs = (0, 2)[: self.channels[0]], (1, 2, 0)[: self.channels[1]]


class Machine(Protocol):
    """A board running its firmware. Its time passes only inside `run`.

    The board's module makes one with `create(firmware, wiring)`, where `firmware` is the path of the image and
    `wiring` may be None for silent microphones.
    """

    def run(self, received: bytes) -> bytes:
        """Hand `received` to the serial port, run until idle or for a few tens of milliseconds, and return what was
        sent. Raises `DeviceError` when the firmware faults."""

    @property
    def idle(self) -> bool:
        """Whether nothing more will happen until a byte arrives."""

    def reset(self) -> None:
        """Cycle the power. Flash keeps its contents."""

    def close(self) -> None:
        """Release whatever the machine holds."""
