"""A card's firmware on a running stream, and the serial port that leads to it."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import serial

from fxhekm.support import DeviceError
from fxhekm_hil.ports.audio import portaudio
from fxhekm_hil.ports.audio.address import Address
from fxhekm_hil.ports.audio.card import Card, Rows

STALL_S = 5.0  # without a callback
CLOSING_S = 2.0
PAUSE_S = 0.002
_GONE = "Check its cable and its sound server, and run again."


class Stream:
    """It is silent until the firmware is started or a probe is played, and again from the first fault."""

    def __init__(self, card: Card, pair: tuple[portaudio.AudioDevice, portaudio.AudioDevice], address: Address) -> None:
        self.card, self.name = card, " and ".join(dict.fromkeys(map(str, pair)))
        self._closed, self._dropouts, self._orders = False, 0, (0, False)
        try:
            self._stream = portaudio.open_stream(pair, address, card.rate, card.callback)
        except DeviceError:
            card.close()
            raise
        self._frames, self._moved = 0, time.monotonic()

    def fault(self) -> DeviceError | None:
        """Why the card cannot be used any more."""
        if self._closed:
            return DeviceError(f"{self.name} has been closed. Connect again.")
        state, now = self.card.state, time.monotonic()
        if state.frames != self._frames:
            self._frames, self._moved = state.frames, now
        if state.deaf:
            cause = (
                "gives exact zeros for the error microphone. It is muted or has gone, this program may not use it "
                "(see the system's privacy settings), or the system is suppressing noise."
            )
        elif not self._stream.active:
            cause = f"has stopped. {_GONE}"
        elif now - self._moved > STALL_S:
            cause = f"has delivered nothing for {STALL_S:g} s. {_GONE}"
        else:
            return None
        self.card.firmware.card_silence()
        return DeviceError(f"{self.name} {cause}")

    @property
    def dropouts(self) -> int:
        return self._dropouts if self._closed else int(self.card.state.dropouts)

    def resume(self, delay: int, *, cancelling: bool) -> None:
        """As `card_resume`."""
        self._orders = delay, cancelling
        self.card.firmware.card_resume(*self._orders)

    def sound(self, frames: Rows, tail: int) -> Rows:
        """Pause the firmware to play `frames`. Returns the inputs of that time, and of `tail` frames more."""
        card, count, frames = self.card, len(frames) + tail, frames.astype(np.int16)
        try:
            while True:
                self._wait(lambda: not card.state.probing)  # for one that was interrupted
                card.probe(frames)
                self._wait(lambda: not card.state.probing and card.frames_since(card.state.probe_start) >= count)
                if rows := card.recent(card.state.probe_start, count):  # or else this program was held up for seconds
                    return rows[0]
        finally:
            frames.fill(0)  # silences what an interruption left unplayed

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Let the firmware carry on after the probes within."""
        try:
            yield
        finally:
            self.card.firmware.card_resume(*self._orders)

    def close(self) -> None:
        if self._closed:
            return
        self._dropouts = self.dropouts
        self._closed = True
        self.card.firmware.card_silence()
        # PortAudio can wait ten minutes for a sound server that has gone. The thread then keeps the firmware loaded.
        closing = threading.Thread(target=self._release, name="fxhekm closing a stream", daemon=True)
        closing.start()
        closing.join(CLOSING_S)
        if closing.is_alive():
            portaudio.abandon()

    def _release(self) -> None:
        self._stream.abort()
        self._stream.close()
        self.card.close()

    def _wait(self, done: Callable[[], bool]) -> None:
        while not done():
            if fault := self.fault():
                raise fault
            time.sleep(10 * PAUSE_S)


class Wire(serial.SerialBase):
    """As much of a serial port as `Link` uses. Whoever reads it is the firmware's main loop."""

    in_waiting = 0

    def __init__(self, stream: Stream) -> None:
        super().__init__(baudrate=4_000_000)
        self._stream, self._sent = stream, b""

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self._serve(data)
        return len(data)

    def read(self, size: int = 1) -> bytes:
        """All that there is, whatever `size`."""
        if not self._sent:
            time.sleep(PAUSE_S)  # while it samples, the callback answers between two blocks
            self._serve(b"")
        sent, self._sent = self._sent, b""
        return sent

    def _serve(self, received: bytes) -> None:
        if fault := self._stream.fault():
            raise OSError(fault)
        self._sent += self._stream.card.serve(received)
