"""What every emulated board offers, and what its converters can be wired to."""

from typing import Protocol


class Wiring(Protocol):
    """The world outside the converters. Full scale is ±1; the board's model quantises and clips."""

    def restart(self) -> None:
        """The firmware has started its converters: the next sample is sample 0."""

    def reference(self) -> float:
        """Begin a sample, and return the reference microphone."""

    def error(self, output: float) -> float:
        """Given the loudspeaker's drive during this sample, return the error microphone."""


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
