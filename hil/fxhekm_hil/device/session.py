"""The handshake with a device, and the requests that everything else is made of."""

import struct
from collections.abc import Callable
from typing import TypeVar

from fxhekm import Setup
from fxhekm.boards import Board
from fxhekm.support import DeviceError
from fxhekm_hil.device.wiring import channels_of
from fxhekm_hil.wire import protocol
from fxhekm_hil.wire.link import Link
from fxhekm_hil.wire.protocol import Answer, Command, DeviceInfo, Region

Parsed = TypeVar("Parsed")

LEAST_PAYLOAD = 16
_REFUSALS = {
    Answer.WRONG_MODE: "is not in the mode for {}. Start or stop it first.",
    Answer.OUT_OF_RANGE: "refused {}: a value is beyond what it has room for.",
    Answer.INVALID: "refused {}: its settings are not safe to run. Calibrate it again, or flash it.",
    Answer.OVER_LIMIT: "refused {}: that would exceed its output limit. Only a new build can raise the limit.",
    Answer.NO_RATE: "cannot make the design's sample rate. Choose another sample_rate.",
    Answer.STORAGE: "could not write its flash. Retry; the sectors may be worn or write-protected.",
}


class Session:
    def __init__(self, link: Link, setup: Setup) -> None:
        self.link = link
        self.setup = setup  # the design that it is taken to run
        self.info = self._hello()

    def __str__(self) -> str:
        return f"The device on {self.link.name}"

    @property
    def board(self) -> Board:
        """The design's."""
        return self.setup.design.tables.target.description

    def need(self, capability: str) -> None:
        if capability in self.info.capabilities:
            return
        (references, errors, outputs), board = self.info.channels, self.board
        if capability in ("live", "probe") and (references + errors > board.inputs or outputs > board.outputs):
            raise DeviceError(
                f"{'Live mode' if capability == 'live' else 'Measuring'} needs a converter for each channel: "
                f"{_converters(references + errors, outputs)}, and the {board.title} has "
                f"{_converters(board.inputs, board.outputs)}. Prove this design with --mode lockstep or selftest, run "
                "it with --port host, or put it in your own firmware with `fxhekm generate --layout`."
            )
        raise DeviceError(
            f"The {self.info.board} firmware does not offer '{capability}', only "
            f"{', '.join(self.info.capabilities)}. Use one of those, or another target.board."
        )

    def check_channels(self) -> None:
        """Refuse a device that was built for other channels than the design's."""
        if self.info.channels != (wanted := channels_of(self.setup)):
            raise DeviceError(
                f"{self} was built for {protocol.shape(self.info.channels)} channels (references × loudspeakers × "
                f"error microphones), and the design has {protocol.shape(wanted)}. {self.board.reprogram}."
            )

    def ask(self, command: int, payload: bytes = b"", *, length: int | None = None, extra_s: float = 0.0) -> bytes:
        """The payload of the reply, which must be `length` bytes long if that is given."""
        answer, reply = self.link.exchange(command, payload, extra_s)
        if answer == Answer.NO_SESSION:
            self.info = self._hello()
            cause = "by its watchdog" if self.info.watchdog_reset else "(a button, a debugger or a dip in its power?)"
            raise DeviceError(f"{self} was reset {cause} and has lost its state. Run again.")
        if answer != Answer.OK:
            name = next((known.name for known in Command if known == command), f"command {command}")
            refusals = {int(code): text for code, text in _REFUSALS.items()}
            raise DeviceError(f"{self} {refusals.get(answer, 'does not understand {}. Flash it again.').format(name)}")
        if length not in (None, len(reply)):
            raise self._garbled()
        return reply

    def read(self, region: Region, count: int) -> bytes:
        self.need("read")
        size = self.info.max_payload // 4 * 4
        spans = ((at, min(size, count - at)) for at in range(0, count, size))
        return b"".join(
            self.ask(Command.READ, protocol.SPAN.pack(region, at) + struct.pack("<H", n), length=n) for at, n in spans
        )

    def write(self, region: Region, data: bytes, progress: Callable[[int], None] | None = None) -> None:
        size = self.info.max_payload - protocol.SPAN.size
        for at in range(0, len(data), size):
            self.ask(Command.WRITE, protocol.SPAN.pack(region, at) + data[at : at + size])
            if progress:
                progress(at)

    def room(self) -> dict[Region, int]:
        """The bytes in each region. One that is newer than the firmware has none."""
        self.need("read")
        reply = self.ask(Command.ROOM)
        if len(reply) < 4 * (Region.CAPTURE + 1):
            raise self._garbled()
        return {region: int.from_bytes(reply[4 * region : 4 * region + 4], "little") for region in Region}

    def _hello(self) -> DeviceInfo:
        answer, reply = self.link.exchange(Command.HELLO)
        if answer != Answer.OK or len(reply) < 2:
            raise self._garbled()
        if (version := int.from_bytes(reply[:2], "little")) != protocol.VERSION:
            other_way = "Upgrade fxhekm, or replace the firmware. " * (version > protocol.VERSION)
            raise DeviceError(
                f"{self} speaks protocol version {version}, and this fxhekm speaks {protocol.VERSION}. "
                f"{other_way}{self.board.reprogram}."
            )
        info = self._parse(DeviceInfo.parse, reply)
        if info.max_payload < LEAST_PAYLOAD or not info.sample_rate:
            raise self._garbled()
        known = info.structure in protocol.STRUCTURES and info.arithmetic in protocol.ARITHMETICS
        if not (known and all(info.channels[1:]) and 4 * sum(info.channels) <= info.max_payload):
            raise DeviceError(
                f"{self} runs {info.structure} control in {info.arithmetic} arithmetic with "
                f"{protocol.shape(info.channels)} channels, which this fxhekm cannot drive. Upgrade fxhekm."
            )
        return info

    def _parse(self, parse: Callable[[bytes], Parsed], reply: bytes) -> Parsed:
        try:
            return parse(reply)
        except struct.error as error:
            raise self._garbled() from error

    def _garbled(self) -> DeviceError:
        return DeviceError(f"{self} sent a reply that the protocol does not allow. {self.board.reprogram}.")


def _converters(inputs: int, outputs: int) -> str:
    return f"{inputs} input{'s' * (inputs != 1)} and {outputs} output{'s' * (outputs != 1)}"
