"""The numbers, frames and replies of docs/reference/protocol.md. firmware/app is the other end."""

import math
import struct
import zlib
from dataclasses import dataclass
from enum import IntEnum, IntFlag

from cobs import cobs

VERSION = 1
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
    RUNNING_SECONDARY = 10
    RUNNING_PRIMARY = 11
    RUNNING_FEEDBACK = 12
    EFFORT = 13
    RESAMPLING = 14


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
CAPABILITIES = ("lockstep", "selftest", "live", "probe", "capture", "read", "calibrate", "save")

START = struct.Struct("<BHIII")
SPAN = struct.Struct("<BI")
_HELLO = struct.Struct("<4H8B4I2QB")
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

    @classmethod
    def parse(cls, reply: bytes) -> "Status":
        """Raises `struct.error` if the reply is too short."""
        mode, reason, flags, *counts = _STATUS.unpack_from(reply)
        return cls(_named(MODES, mode), _named(STOP_REASONS, reason), bool(flags & 1), *counts)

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
        """The error microphone without its offset, with full scale at 1, after `skip` or since an earlier status."""
        first, total, squares = (since.samples, since.error_sum, since.error_squares) if since else (self.skip, 0, 0)
        count = max(self.samples - first, 1)
        spread = (self.error_squares - squares) * count - (self.error_sum - total) ** 2
        return math.sqrt(max(spread, 0)) / count / FULL_SCALE

    def summary(self) -> dict[str, object]:
        """The figures, as `--json` prints them."""
        hidden = ("skip", "cycles", "error_sum", "error_squares")
        shown = {name: value for name, value in vars(self).items() if name not in hidden}
        return shown | {"mean_cycles": self.mean_cycles, "load": self.load, "gate_rate": self.gate_rate}
