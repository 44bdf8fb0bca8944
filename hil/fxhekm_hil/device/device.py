"""A running firmware, and everything that can be asked of it."""

import logging
import struct
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fxhekm import Setup, prepare
from fxhekm.internals import CoreData, DesignLike, columns, plain
from fxhekm.support import DeviceError, Floats, InputError, Samples, suggest
from fxhekm_hil.device import settings
from fxhekm_hil.device.session import Session
from fxhekm_hil.device.wiring import PlantWiring
from fxhekm_hil.wire import protocol
from fxhekm_hil.wire.link import Link
from fxhekm_hil.wire.protocol import Command, Status

log = logging.getLogger("fxhekm.hil")

POLL_S = 0.02
ERASE_S = 10.0  # two large flash sectors, at their slowest
RATE_TOLERANCE = 0.005


class Device(Session):
    """Make one with `connect`, and close it, or use it in a `with` block."""

    def __init__(self, link: Link, setup: Setup, backend: str, owned: ExitStack, wiring: PlantWiring | None) -> None:
        super().__init__(link, setup)
        self.backend = backend  # "board", "emulator", "host", "audio", "remote" or "replay"
        self.wiring, self._owned = wiring, owned
        self.last_status: Status | None = None

    def close(self) -> None:
        """Release the port. A real board goes on with whatever it is doing."""
        self._owned.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(
        self, mode: str, samples: int = 0, *, capture: int = 0, level: float = 0.0, skip: int = 0, loudspeaker: int = 0
    ) -> None:
        """Start "lockstep", "selftest", "live" or "probe" from rest. docs/guides/testing.md explains the arguments."""
        if mode not in protocol.MODES[1:]:
            raise InputError(f"The mode '{mode}' is not known. {suggest(mode, protocol.MODES[1:])}")
        if not (0 <= level <= 1 and all(0 <= count < 2**32 for count in (samples, capture, skip))):
            raise InputError("level should be from 0 to 1, and each count of samples from 0 to 4,294,967,295.")
        if loudspeaker not in range(self.info.channels[2]):
            raise InputError(f"loudspeaker should be from 0 to {self.info.channels[2] - 1}, but is {loudspeaker}.")
        self.need(mode)
        amplitude = min(round(level * protocol.FULL_SCALE), protocol.FULL_SCALE - 1)
        plan = protocol.START.pack(protocol.MODES.index(mode), amplitude, samples, skip, capture)
        self.ask(Command.START, plan + bytes([loudspeaker] if loudspeaker else []))

    def stop(self) -> None:
        """Stop, and silence the output. The weights and the counts stay readable."""
        self.ask(Command.STOP)

    def status(self) -> Status:
        """The mode, and the counts since the last start."""
        self.last_status = self._parse(
            lambda reply: Status.parse(reply, self.info.channels[1]), self.ask(Command.STATUS)
        )
        return self.last_status

    def wait(self, progress: Callable[[int], None] | None = None) -> Status:
        """Wait for a run of a set length to end. `progress` gets the samples done."""
        try:
            status = self._poll(progress)
        except KeyboardInterrupt:  # leave no loudspeaker playing
            with suppress(DeviceError):
                self.stop()
            raise
        if status.period_cycles and self.info.cpu_hz:
            rate = self.info.cpu_hz / status.period_cycles
            if abs(rate / self.info.sample_rate - 1) > RATE_TOLERANCE:
                log.warning("The device's timer makes %.1f Hz, not %d Hz.", rate, self.info.sample_rate)
        return status

    def step(self, x: ArrayLike, e: ArrayLike) -> Samples:
        """In lockstep, the outputs for these reference and error samples: int16, or float32 with full scale at 1.

        With any number of channels but one, a signal is (samples, channels).
        """
        (references, errors, outputs), kind = self.info.channels, self._sample_type
        x, e = columns(np.atleast_1d(x)), columns(np.atleast_1d(e))
        x = x if x.size or references else np.zeros((len(e), 0))
        if (x.shape, e.shape) != ((len(e), references), (len(e), errors)):
            raise InputError(
                f"The reference and the error differ in shape from the device's: it takes {references} and {errors} "
                f"values a sample, not arrays of {x.shape} and {e.shape}. Give one error for each reference sample."
            )
        with np.errstate(invalid="ignore", over="ignore"):
            heard = np.hstack([x, e]).astype(kind)
        if kind.kind == "i" and not np.array_equal(heard, np.hstack([x, e])):
            raise InputError("A fixed-point device takes whole numbers from -32768 to 32767. Scale and round them.")
        size = self.info.max_payload // (max(references + errors, outputs) * kind.itemsize)
        blocks = (heard[at : at + size] for at in range(0, len(heard), size))
        replies = (self.ask(Command.STEP, b.tobytes(), length=len(b) * outputs * kind.itemsize) for b in blocks)
        return plain(np.frombuffer(bytearray().join(replies), kind).reshape(-1, outputs))

    def capture(self, samples: int) -> int:
        """While sampling, start a new capture, and return the number of its first sample."""
        self.need("capture")
        return int.from_bytes(self.ask(Command.CAPTURE, struct.pack("<I", samples), length=8), "little")

    def fetch(self) -> tuple[NDArray[np.int16], bool]:
        """The next few captured rows of x, y and e, where 32768 is full scale, and whether more will come."""
        reply = self.ask(Command.FETCH)
        if len(reply) % (2 * (width := sum(self.info.channels))) != 1:
            raise self._garbled()
        return np.frombuffer(reply, "<i2", offset=1).reshape(-1, width), bool(reply[0])

    def split(self, rows: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Captured rows as x, y and e. With any number of channels but one, each is (samples, channels)."""
        return protocol.split(rows, self.info.channels)

    def captured(self, progress: Callable[[int], None] | None = None) -> NDArray[np.int16]:
        """All that is left of a capture. `progress` gets the rows so far."""
        blocks, more, count = [], True, 0
        while more:
            block, more = self.fetch()
            blocks.append(block)
            count += len(block)
            if progress:
                progress(count)
        return np.concatenate(blocks)

    def settings(self) -> CoreData:
        """The params, the table, the paths and the initial weights, as the device holds them."""
        return settings.read(self)

    def learnt(self) -> CoreData:
        """The same, with the paths that tracking has learnt since the last start."""
        return settings.learnt(self)

    def doubt(self) -> str | None:
        """Why those paths are not to be trusted just now, as a sentence."""
        if "track" not in self.info.capabilities or not ((status := self.status()).tracking or status.dead):
            return None
        cause = f"finds {status.dead} dead" if status.dead else "is still learning"
        return f"{self} {cause}, so its paths are not fit to keep."

    def weights(self) -> Floats:
        """The weights as they have adapted, in the design's units; empty before the first run."""
        return settings.weights(self)

    def calibrate(self, design: DesignLike | None = None, *, keep_weights: bool = False) -> None:
        """Run on another design's values, with no rebuild, until the power goes or `save` makes them last.

        With no design it keeps its own values, and takes in the paths that it has learnt. With `keep_weights`, the
        weights as they have adapted become the initial ones. A device in live mode goes on.
        """
        setup = None if design is None else prepare(design)
        if setup is None:
            self._check_settled()
        self._while_stopped(lambda: settings.change(self, setup, keep_weights))
        self.setup = setup or self.setup

    def save(self) -> None:
        """Write the settings to flash, from where every reset will take them, with any paths that it has learnt."""
        self.need("save")
        self._check_settled()

        def write() -> None:
            if "track" in self.info.capabilities and (learnt := self.learnt()).hash != self.settings().hash:
                settings.put(self, learnt)
            self.ask(Command.SAVE, extra_s=ERASE_S)

        self._while_stopped(write)

    def forget(self) -> None:
        """Erase the saved settings, and go back to the built design."""
        self.need("calibrate")
        self._while_stopped(lambda: self.ask(Command.FORGET, extra_s=ERASE_S))

    def port_summary(self) -> dict[str, Any]:
        """What this kind of port adds to a command's JSON."""
        return {}

    def measured_values(self, secondary: Floats) -> dict[str, Any]:
        """What it adds to the design that `identify` writes, by dotted key."""
        return {}

    @property
    def _sample_type(self) -> np.dtype[np.generic]:
        return np.dtype("<i2" if self.info.arithmetic == "fixed" else "<f4")

    def _check_settled(self) -> None:
        if doubt := self.doubt():
            raise DeviceError(f"{doubt} Try again when `fxhekm monitor` shows it running.")

    def _poll(self, progress: Callable[[int], None] | None) -> Status:
        done, changed = -1, time.monotonic()
        while (status := self.status()).mode != "stopped":
            if status.samples != done:
                done, changed = status.samples, time.monotonic()
            elif time.monotonic() - changed > self.link.patience_s:
                self.stop()
                raise DeviceError(f"{self} has run no sample since number {done}. Its timer or ADC is not working.")
            if progress:
                progress(done)
            time.sleep(POLL_S)
        return status

    def _while_stopped(self, action: Callable[[], object]) -> None:
        was_live = self.status().mode == "live"
        self.stop()
        try:
            action()
        except InputError:  # refused before anything changed
            if was_live:
                self.start("live")
            raise
        self.info = self._hello()
        if was_live:
            self.start("live")
