"""The numbers, frames and replies of docs/reference/protocol.md. firmware/app is the other end."""

import math
import struct
import zlib
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Any

from cobs import cobs

VERSION = 1
RECORD_FORMATS = (1, 2)
REPLY_BIT = 0x80
FULL_SCALE = 32768
MAX_FRAME = 4096  # longer runs without a zero are not frames


class Command(IntEnum):
    HELLO = 1
    START = 2
    STOP = 3
    STEP = 4
    STATUS = 5
    READ = 6
    WRITE = 7
    COMMIT = 8
    SAVE = 9
    FORGET = 10
    CAPTURE = 11
    FETCH = 12
    ROOM = 13


class Answer(IntEnum):
    OK = 0
    UNKNOWN = 1
    MALFORMED = 2
    NO_SESSION = 3
    WRONG_MODE = 4
    OUT_OF_RANGE = 5
    INVALID = 6
    OVER_LIMIT = 7
    NO_RATE = 8
    STORAGE = 9


class Region(IntEnum):
    PARAMS = 0
    TABLE = 1
    WEIGHTS = 2
    SECONDARY = 3
    PRIMARY = 4
    FEEDBACK = 5
    WHITENING = 6
    RUNNING_WEIGHTS = 7
    CAPTURE = 8
    SAVED = 9
    RUNNING_PARAMS = 10
    RUNNING_SECONDARY = 11
    RUNNING_PRIMARY = 12
    RUNNING_FEEDBACK = 13
    EFFORT = 14
    RESAMPLING = 15


class Flag(IntFlag):
    CLOCK_FALLBACK = 1
    WATCHDOG_RESET = 2
    AUTOSTART = 16
    SAVED = 32
    SAVED_IGNORED = 64


# Each name's position is its number, or its bit.
MODES = ("stopped", "lockstep", "selftest", "live", "probe")
STOP_REASONS = ("reset", "requested", "finished", "overloaded", "no rate")
ARITHMETICS = ("fixed", "float32")
STRUCTURES = ("feedforward", "feedback", "hybrid")
CAPABILITIES = ("lockstep", "selftest", "live", "probe", "capture", "read", "calibrate", "save", "general", "track")

START = struct.Struct("<BHIII")
SPAN = struct.Struct("<BI")
_HELLO = struct.Struct("<4H8B4I2QB")
_RECORD = struct.Struct("<4xI8x2Q7I")
_STATUS = struct.Struct("<BBHIIQQqQ9I")


def frame(packet: bytes) -> bytes:
    """A packet as it goes on the wire."""
    return b"\0" + bytes(cobs.encode(packet + zlib.crc32(packet).to_bytes(4, "little"))) + b"\0\0"


class Deframer:
    """Finds the packets in a stream of bytes."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, received: bytes) -> list[bytes | None]:
        """The packets that `received` completes, with None for each damaged one."""
        *frames, rest = (self._pending + received).split(b"\0")
        self._pending = rest[-MAX_FRAME:]
        return [_packet(encoded) for encoded in frames if encoded]


def _packet(encoded: bytes) -> bytes | None:
    try:
        decoded = bytes(cobs.decode(encoded))
    except cobs.DecodeError:
        return None
    packet, crc = decoded[:-4], int.from_bytes(decoded[-4:], "little")
    return packet if len(packet) >= 2 and crc == zlib.crc32(packet) else None


def split(rows: Any, channels: tuple[int, int, int]) -> tuple[Any, Any, Any]:
    """An array of captured rows as x, y and e, each of them one-dimensional if it is one channel."""
    references, _, outputs = channels
    parts = rows[:, :references], rows[:, references : references + outputs], rows[:, references + outputs :]
    x, y, e = (part[:, 0] if part.shape[1] == 1 else part for part in parts)
    return x, y, e


def parse_record(record: bytes) -> tuple[str, str, list[bytes]] | None:
    """Of a saved calibration: the built design's hash, its own, and each of the settings. None for a later format."""
    if len(record) < _RECORD.size or (head := _RECORD.unpack_from(record))[0] not in RECORD_FORMATS:
        return None
    sizes, parts, at = list(head[3:]), [], _RECORD.size
    while sizes or at < len(record):
        size, at = (sizes.pop(0), at) if sizes else (int.from_bytes(record[at : at + 4], "little"), at + 4)
        parts.append(record[at : (at := at + size)])
    return f"{head[1]:016x}", f"{head[2]:016x}", parts


def shape(channels: tuple[int, int, int]) -> str:
    """The handshake's channels as the manual writes them: references × loudspeakers × error microphones."""
    return "{0} × {2} × {1}".format(*channels)


def _named(names: tuple[str, ...], number: int) -> str:
    return names[number] if number < len(names) else f"unknown ({number})"


@dataclass(frozen=True)
class DeviceInfo:
    """What a device says in the handshake."""

    board: str
    core_version: int
    max_payload: int
    capabilities: tuple[str, ...]
    arithmetic: str
    structure: str
    channels: tuple[int, int, int]  # references, errors, outputs
    adc_bits: int
    dac_bits: int
    sample_rate: int
    cpu_hz: int  # 0 where there is no clock to count
    capture_samples: int
    output_limit: int  # as built, where 32768 is full scale
    built_hash: str
    design_hash: str  # differs from `built_hash` under a calibration
    clock_fallback: bool
    watchdog_reset: bool
    autostart: bool
    saved: bool  # the settings are those in flash
    saved_ignored: bool  # flash holds a calibration that is not for this firmware

    @classmethod
    def parse(cls, reply: bytes) -> "DeviceInfo":
        """Raises `struct.error` if the reply is too short."""
        _, core, payload, can, arithmetic, structure, *rest = _HELLO.unpack_from(reply)
        references, errors, outputs, adc, dac, flags, rate, cpu_hz, capture, limit, built, active, length = rest
        name = reply[_HELLO.size : _HELLO.size + length].decode("ascii", "replace")
        return cls(
            board="".join(letter if letter.isprintable() else "?" for letter in name),
            core_version=core,
            max_payload=payload,
            capabilities=tuple(name for bit, name in enumerate(CAPABILITIES) if can >> bit & 1),
            arithmetic=_named(ARITHMETICS, arithmetic),
            structure=_named(STRUCTURES, structure),
            channels=(references, errors, outputs),
            adc_bits=adc,
            dac_bits=dac,
            sample_rate=rate,
            cpu_hz=cpu_hz,
            capture_samples=capture,
            output_limit=limit,
            built_hash=f"{built:016x}",
            design_hash=f"{active:016x}",
            **{str(flag.name).lower(): bool(flags & flag) for flag in Flag},
        )


@dataclass(frozen=True)
class Status:
    """What a device is doing, and its counts since the start of its last run."""

    mode: str
    stop_reason: str
    muted: bool
    period_cycles: int
    skip: int  # samples left out of the error's sums
    samples: int
    cycles: int
    error_sum: int
    error_squares: int
    worst_cycles: int
    overruns: int
    waits: int  # sample periods in which the self-test's plant was not ready
    clipped_reference: int
    clipped_error: int
    gated: int
    limited: int
    saturations: int
    trips: int
    tracking: bool = False  # it is learning a path that has changed
    given_up: bool = False  # it has fallen silent, because every loudspeaker or every microphone seems dead
    relearnt: int = 0  # times that it has taken up a learnt path
    dead_loudspeakers: tuple[int, ...] = ()  # counted from 0, as are the next
    dead_microphones: tuple[int, ...] = ()
    further_sums: tuple[int, ...] = ()  # `error_sum` for the second microphone on; `error_squares` is of them all

    @classmethod
    def parse(cls, reply: bytes, microphones: int = 1) -> "Status":
        """Raises `struct.error` if the reply is too short."""
        mode, reason, flags, *counts = _STATUS.unpack_from(reply)
        later = reply[_STATUS.size :].ljust(8, b"\0")  # the first release's reply ends before it
        relearnt, loudspeakers, errors, *sums = struct.unpack_from(f"<IHH{microphones - 1}q", later)
        dead = (tuple(bit for bit in range(16) if mask >> bit & 1) for mask in (loudspeakers, errors))
        counts += [bool(flags & 2), bool(flags & 4), relearnt, *dead, tuple(sums)]
        return cls(_named(MODES, mode), _named(STOP_REASONS, reason), bool(flags & 1), *counts)

    @property
    def dead(self) -> str:
        """What seems dead, as a phrase that counts channels from 1; empty if nothing does."""
        kinds = {"loudspeaker": self.dead_loudspeakers, "error microphone": self.dead_microphones}
        named = " and ".join(f"{kind} {number + 1}" for kind, numbers in kinds.items() for number in numbers)
        return named or "a loudspeaker or a microphone" * self.given_up

    @property
    def mean_cycles(self) -> float | None:
        """From the timer's event to the end of adaptation. None where cycles are not counted."""
        return self.cycles / self.samples if self.cycles and self.samples else None

    @property
    def load(self) -> float | None:
        """The fraction of the sample period that the worst sample took."""
        return self.worst_cycles / self.period_cycles if self.worst_cycles and self.period_cycles else None

    @property
    def gate_rate(self) -> float:
        """The fraction of samples that the gate rejected."""
        return self.gated / max(self.samples, 1)

    def error_rms(self, since: "Status | None" = None) -> float:
        """The error microphones without their offsets, with full scale at 1, after `skip` or since a status."""
        sums = [self.error_sum, *self.further_sums]
        count, squares = self.samples - self.skip, self.error_squares
        if since:
            count, squares = self.samples - since.samples, (squares - since.error_squares) % 2**64
            sums = [now - then for now, then in zip(sums, (since.error_sum, *since.further_sums), strict=True)]
        count = max(count, 1)
        spread = squares * count - sum(total**2 for total in sums)
        return math.sqrt(max(spread, 0) / len(sums)) / count / FULL_SCALE

    def summary(self) -> dict[str, object]:
        """The figures, as `--json` prints them."""
        hidden = ("skip", "cycles", "error_sum", "error_squares", "further_sums")
        shown = {name: value for name, value in vars(self).items() if name not in hidden}
        return shown | {"mean_cycles": self.mean_cycles, "load": self.load, "gate_rate": self.gate_rate}
