"""Speaks fxhekm's serial protocol on the REPL's port, so that `fxhekm hil` can test the controller on this board."""

import select
import struct
import sys
from binascii import crc32

import fxhekm_coeffs as coeffs
from fxhekm_controller import Controller
from micropython import const, kbd_intr

_PROTOCOL = const(1)
_MAX_PAYLOAD = const(128)  # a whole frame fits the smallest input buffers, and needs no long COBS block
_MAX_FRAME = const(_MAX_PAYLOAD + 7)
_CAPABILITIES = const(1 | 32)  # lockstep and read
_STRUCTURE = bytes((0, 0, 1, 1, 1, 16, 16, 0))  # fixed point, feedforward, one channel of each kind, 16 bits, no flags
_BOARD = b"micropython"
_PAUSE_MS = const(250)

_HELLO = const(1)
_START = const(2)
_STOP = const(3)
_STEP = const(4)
_STATUS = const(5)
_READ = const(6)
_ROOM = const(13)

_OK = b"\0"
_UNKNOWN = b"\1"
_MALFORMED = b"\2"
_NO_SESSION = b"\3"
_WRONG_MODE = b"\4"
_OUT_OF_RANGE = b"\5"

_LOCKSTEP = const(1)
_LENGTHS = {_START: 15, _STOP: 0, _STATUS: 0, _READ: 7, _ROOM: 0}


def serve():
    """Answer requests, until Ctrl-C is pressed between them."""
    agent, port = _Agent(), sys.stdout.buffer
    kbd_intr(-1)  # or a 3 in the samples would raise KeyboardInterrupt
    try:
        for frame in _frames(sys.stdin.buffer):
            port.write(agent.hear(frame))
    finally:
        kbd_intr(3)


def _frames(port):
    """Each run of bytes between zeros. It ends at a Ctrl-C that cannot be part of a frame.

    That is one on an idle line, with a pause after it; or, as mpremote will not wait, a return before it. No valid
    frame starts with those two bytes. The line is idle after a pause, or just after the two zeros that end a frame.
    """
    poll = select.poll()
    poll.register(sys.stdin, select.POLLIN)
    frame, zeros, keys = bytearray(), 0, b""  # `keys` is None unless only keys have come since the line was idle
    while True:
        if not poll.poll(_PAUSE_MS):
            if keys and keys[-1] == 3:
                return
            keys = b""
            continue
        byte = port.read(1)
        if byte == b"\0":
            if frame:
                yield frame
            frame, zeros = bytearray(), zeros + 1
            keys = b"" if zeros == 2 else None
            continue
        keys = keys[-1:] + byte if keys is not None and byte in b"\r\n\3" else None
        if not byte or keys == b"\r\3":
            return
        zeros = 0
        if len(frame) <= _MAX_FRAME:
            frame.append(byte[0])


def _decode(frame):
    """The packet with its CRC, or None if the frame is damaged."""
    blocks, at = [], 0
    while at < len(frame):
        blocks.append(bytes(frame[at + 1 : at + frame[at]]))
        at += frame[at]
    packet = b"\0".join(blocks)
    whole = at == len(frame) <= _MAX_FRAME and len(packet) >= 6
    return packet if whole and struct.pack("<I", crc32(packet[:-4])) == packet[-4:] else None


def _encode(packet):
    blocks = (packet + struct.pack("<I", crc32(packet))).split(b"\0")
    return b"\0" + b"".join(bytes((len(block) + 1,)) + block for block in blocks) + b"\0\0"


class _Agent:
    def __init__(self):
        self.controller = Controller(coeffs)
        self.session = self.started = False
        self.mode = self.stop_reason = self.samples = 0
        self.request = self.reply = None

    def hear(self, frame):
        """The bytes to send back."""
        packet = _decode(frame)
        if packet is None:
            return b"\0\1\0\0"  # the empty packet, which asks for the request again
        if packet[0] & 0x80:
            return b""
        if packet != self.request or packet[0] == _HELLO:
            answer = self.carry_out(packet[0], packet[2:-4])
            self.request, self.reply = packet, _encode(bytes((packet[0] | 0x80, packet[1])) + answer)
        return self.reply

    def carry_out(self, command, payload):
        if command == _HELLO:
            self.session = True
            return _OK + self.handshake()
        if not self.session:
            return _NO_SESSION
        if command == _STEP:
            return self.step(payload)
        if command not in _LENGTHS:
            return _UNKNOWN
        if len(payload) != _LENGTHS[command]:
            return _MALFORMED
        if command == _STATUS:
            head = struct.pack("<BBHIIQ", self.mode, self.stop_reason, self.controller.muted(), 0, 0, self.samples)
            return _OK + head + bytes(44) + struct.pack("<4I", *self.controller.counters())
        if command == _ROOM:
            return _OK + struct.pack("<9I", *(len(values) * size for values, size in self.regions()))
        if command == _READ:
            return self.read(*struct.unpack("<BIH", payload))
        if command == _START and payload[0] != _LOCKSTEP:
            return _OUT_OF_RANGE
        if self.mode:
            self.mode, self.stop_reason = 0, 1
        if command == _START:
            self.controller.reset()
            self.mode, self.samples, self.started = _LOCKSTEP, 0, True
        return _OK

    def handshake(self):
        kind = struct.pack("<4H", _PROTOCOL, coeffs.CORE_VERSION, _MAX_PAYLOAD, _CAPABILITIES) + _STRUCTURE
        design = struct.pack("<4I2Q", coeffs.SAMPLE_RATE_HZ, 0, 0, coeffs.PARAMS[5], coeffs.HASH, coeffs.HASH)
        return kind + design + bytes((len(_BOARD),)) + _BOARD

    def step(self, payload):
        if self.mode != _LOCKSTEP:
            return _WRONG_MODE
        if len(payload) % 4:
            return _MALFORMED
        controller, count = self.controller, len(payload) // 4
        samples, outputs = struct.unpack("<" + "hh" * count, payload), []
        for k in range(count):
            outputs.append(controller.output(samples[2 * k]))
            controller.adapt(samples[2 * k + 1])
        self.samples += count
        return _OK + struct.pack("<" + "h" * count, *outputs)

    def regions(self):
        """The values of each region, and the bytes in one of them."""
        running = self.controller.weights() if self.started else ()
        filters = (coeffs.SECONDARY, coeffs.PRIMARY, coeffs.FEEDBACK, coeffs.WHITENING)
        settings = [(coeffs.PARAMS, 4), (coeffs.TABLE, 4), (coeffs.WEIGHTS, 4)] + [(taps, 2) for taps in filters]
        return settings + [(running, 4), ((), 2)]

    def read(self, region, offset, count):
        regions = self.regions()
        values, size = regions[region] if region < len(regions) else ((), 0)
        if not size or count > _MAX_PAYLOAD or offset + count > len(values) * size:
            return _OUT_OF_RANGE
        values = values[offset // size : (offset + count + size - 1) // size]
        stored = struct.pack("<" + ("i" if size == 4 else "h") * len(values), *values)
        return _OK + stored[offset % size :][:count]
