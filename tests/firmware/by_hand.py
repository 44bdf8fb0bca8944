"""Talking to an emulated board whose time the test controls."""

import pytest

from fxhekm_hil.wire import protocol
from fxhekm_hil.wire.protocol import Command


def ask(board, command, payload=b""):
    """One exchange with no thread and no socket, so that the board's time is the test's to pass."""
    ask.sequence = (getattr(ask, "sequence", 0) + 1) % 256
    sent, deframer = protocol.frame(bytes([command, ask.sequence]) + payload), protocol.Deframer()
    for _ in range(1000):
        for reply in deframer.feed(board.run(sent)):
            assert reply[2] == protocol.Answer.OK
            return reply[3:]
        sent = b""
    pytest.fail("no reply")


def hello(board):
    return protocol.DeviceInfo.parse(ask(board, Command.HELLO))


def start(board, mode, amplitude=0, samples=0, capture=0):
    hello(board)
    ask(board, Command.START, protocol.START.pack(protocol.MODES.index(mode), amplitude, samples, 0, capture))


class Levels:
    """Microphones that step through set levels."""

    def __init__(self, levels):
        self.levels, self.outputs = levels, []

    def restart(self):
        self.outputs = []

    def reference(self):
        return self.levels[len(self.outputs) % len(self.levels)]

    def error(self, output):
        level = -self.reference()
        self.outputs.append(output)
        return level
