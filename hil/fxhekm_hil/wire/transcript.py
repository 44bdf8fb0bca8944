"""Recording a serial exchange, and playing the device's side of it back."""

import json
from pathlib import Path

from fxhekm.support import DeviceError, InputError, write_file
from fxhekm_hil.wire.protocol import REPLY_BIT, Command, Deframer, frame

FORMAT = 1
MAX_BYTES = 2**28


class Recorder:
    """Keeps each request with its reply. Repeats, damage and sequence numbers are the link's business."""

    def __init__(self, path: Path, backend: str) -> None:
        self._path, self._bytes = path, 0
        self._lines = [json.dumps({"fxhekm_transcript": FORMAT, "backend": backend})]

    def add(self, request: bytes, reply: bytes) -> None:
        line = json.dumps({"request": request.hex(), "reply": reply.hex()})
        self._bytes += len(line) + 1
        if self._bytes > MAX_BYTES - 1024:
            raise InputError(f"The recording for {self._path} has reached {MAX_BYTES >> 20} MiB. Record a shorter run.")
        self._lines.append(line)

    def close(self) -> None:
        write_file(self._path, "\n".join(self._lines) + "\n")


class Replay:
    """A `Machine` that gives the recorded replies, as long as it gets the recorded requests."""

    idle = True

    def __init__(self, path: Path) -> None:
        self._path, self._exchanges = path, _read(path)
        self.reset()

    def run(self, received: bytes) -> bytes:
        return b"".join(self._answer(packet) for packet in self._deframer.feed(received) if packet)

    def reset(self) -> None:
        self._deframer, self._position, self._last = Deframer(), 0, (b"", b"")

    def close(self) -> None:
        self._exchanges = []

    def _answer(self, packet: bytes) -> bytes:
        if packet != self._last[0]:
            request, reply = self._exchanges[self._position] if self._position < len(self._exchanges) else (b"", b"")
            if request != packet[:1] + packet[2:]:
                found = "other data" if request[:1] == packet[:1] else _name(request)
                raise DeviceError(
                    f"Request {self._position + 1} is {_name(packet)}, where {self._path} has {found}. "
                    "The design or the test has changed since it was recorded: record it again."
                )
            self._position += 1
            self._last = packet, frame(bytes([packet[0] | REPLY_BIT, packet[1]]) + reply)
        return self._last[1]


def _name(request: bytes) -> str:
    names = {command.value: command.name for command in Command}
    return names.get(request[0], f"command {request[0]}") if request else "ended"


def _read(path: Path) -> list[tuple[bytes, bytes]]:
    try:
        if not path.is_file() or path.stat().st_size > MAX_BYTES:
            raise InputError(f"There is no recording at {path}. Make one with `fxhekm hil --record`.")
        head, *lines = map(json.loads, path.read_bytes().splitlines())
        if head["fxhekm_transcript"] != FORMAT:
            raise InputError(f"{path} is a recording in a later format. Upgrade fxhekm, or record it again.")
        return [(bytes.fromhex(line["request"]), bytes.fromhex(line["reply"])) for line in lines]
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is not a whole recording of a serial exchange. Record it again.") from error
