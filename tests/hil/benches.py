"""Designs, targets and faulty links for these tests. Each distinct design costs a build, so there are few."""

import os
import random
import select
import threading
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np

import fxhekm
import fxhekm_codegen
from fxhekm.boards.description import board_names
from fxhekm.support.locations import EXAMPLES
from fxhekm_hil.device.device import Device
from fxhekm_hil.ports.connection import make_machine
from fxhekm_hil.ports.server import Server
from fxhekm_hil.wire.protocol import Deframer, frame

PRIMARY = [0, 0, 0, 0, 0, 0.5, 0.8, -0.3, 0.2, 0.1]
SECONDARY = [0, 0, -0.9, 0.4, -0.2, 0.05]
FEEDBACK = [0, 0, 0, 0.2, -0.1]
RANGES = {"reference_range": 1.0, "error_range": 1.5, "output_range": 2.0}
BENCH = {
    "sample_rate": 4000,
    "plant": {"primary": PRIMARY, "secondary": SECONDARY, "feedback": FEEDBACK, "converters": RANGES},
    "noise": {"reference": {"alpha": 2, "scale": 0.08}, "sensor_std": 0.002, "samples": 2400},
    "controller": {"taps": 21, "output_limit": 1.0, "dc_block_hz": 20},
}
# Every path differs from the others, so that a crossed wire or a transposed matrix shows.
EARS = [[SECONDARY, [0, 0, 0, 0.25, 0.1]], [[0, 0, 0, -0.2, 0.15], [0, 0.8, 0.3, -0.1]]]
FAN = {"blade_hz": 230, "harmonics": 2, "broadband_db": -30, "rms": 0.1}
STRUCTURES = {
    "1x2x2": {
        "plant.primary": [[PRIMARY], [[0, 0, 0, 0, -0.3, 0.7, 0.4]]],
        "plant.secondary": EARS,
        "plant.feedback": [[FEEDBACK, [0, 0, -0.1, 0.05]]],
    },
    "2x1x1": {
        "plant.primary": [[PRIMARY, [0, 0, 0, 0, 0.4, -0.5]]],
        "plant.feedback": [[FEEDBACK], [[0, 0, 0.1]]],
        "noise.reference": [{"alpha": 2, "scale": 0.08}, {"alpha": 2, "scale": 0.05}],
    },
    "feedback": {"controller.structure": "feedback", "plant.feedback": None, "noise.reference": FAN},
    "hybrid": {"controller.structure": "hybrid", "noise.disturbance": FAN | {"rms": 0.04}},
    "0x2x3": {
        "controller.structure": "feedback",
        "plant.primary": [[PRIMARY], [[0, 0, 0, 0, -0.3, 0.7, 0.4]], [[0, 0, 0, 0, -0.15, 0.6, 0.6, -0.15, 0.1, 0.05]]],
        "plant.secondary": [*EARS, [[0, 0, -0.45, 0.1, -0.025, 0.025], [0, 0.4, 0.15, 0.075, 0.05]]],
        "plant.feedback": None,
        "noise.reference": FAN,
    },
    "decimated": {
        "controller.decimation": 3,
        "noise.reference": FAN | {"blade_hz": 110},
        "plant.primary": [0] * 20 + PRIMARY,
    },
}
DEFAULT_BOARD = "nucleo-f429zi"


@dataclass(frozen=True)
class Target:
    """The host build, or a board's emulator."""

    port: str
    board: str = DEFAULT_BOARD

    def __str__(self):
        return self.board if self.port == "emulator" else self.port

    @property
    def description(self):
        return fxhekm_codegen.load_board(self.board)

    def bench(self, arithmetic="fixed", **changes):
        """`changes` are keys with __ for the dot."""
        values = {key.replace("__", "."): value for key, value in changes.items()}
        return (
            _prepared(self.board, arithmetic)
            if not values
            else fxhekm.prepare(self.bench(arithmetic).design.with_values(values))
        )

    def structure(self, name, arithmetic="fixed", **changes):
        """The bench with one of `STRUCTURES`."""
        return self.bench(arithmetic, **{"controller.taps": 12, "noise.samples": 1600} | STRUCTURES[name] | changes)

    def paper(self):
        return fxhekm.prepare(fxhekm.load_design(EXAMPLES / "paper.toml").with_values({"target.board": self.board}))

    def machine(self, setup, wiring=None):
        return make_machine(setup, self.port, wiring, None)


@cache
def _prepared(board, arithmetic):
    design = fxhekm.Design.from_values(BENCH)
    return fxhekm.prepare(design.with_values({"target.board": board, "controller.arithmetic": arithmetic}))


HOST = Target("host")
TARGETS = [HOST, *(Target("emulator", name) for name in board_names() if fxhekm_codegen.load_board(name).emulator)]


class Relay:
    """A machine behind something that may tamper with either direction. Subclasses override `run`."""

    def __init__(self, machine):
        self.machine, self.reset, self.close = machine, machine.reset, machine.close

    @property
    def idle(self):
        return self.machine.idle


class Lossy(Relay):
    """Drops or damages one byte in `one_in`, each way."""

    def __init__(self, machine, one_in, seed):
        super().__init__(machine)
        self.one_in, self.faults = one_in, [0, 0]
        self._random = [random.Random(seed), random.Random(-seed - 1)]

    def run(self, received):
        return self._mangle(self.machine.run(self._mangle(received, 0)), 1)

    def _mangle(self, data, way):
        kept, dice = bytearray(), self._random[way]
        for byte in data:
            if dice.random() * self.one_in >= 1:
                kept.append(byte)
                continue
            self.faults[way] += 1
            if dice.random() < 0.5:
                kept.append(byte ^ dice.randrange(1, 256))
        return bytes(kept)


class Editing(Relay):
    """Passes each reply's packet through `edit`, and frames it anew."""

    def __init__(self, machine, edit):
        super().__init__(machine)
        self._edit, self._deframer = edit, Deframer()

    def run(self, received):
        packets = self._deframer.feed(self.machine.run(received))
        return b"".join(frame(bytes(self._edit(bytearray(packet)))) for packet in packets if packet)


class Unplugged(Exception):
    """Raised by a machine, to take its port away."""


@contextmanager
def on_socket(machine):
    with Server(machine) as server:
        yield server.url


@contextmanager
def on_pty(machine):
    """The path of a terminal device, as a USB serial adapter would give."""
    import tty

    master, slave = os.openpty()
    tty.setraw(slave)
    done = threading.Event()

    def pump():
        try:
            while not done.is_set():
                ready = select.select([master], [], [], 0.05 if machine.idle else 0)[0]
                os.write(master, machine.run(os.read(master, 4096) if ready else b""))
        except Unplugged:
            pass
        finally:
            os.close(master)

    name, thread = os.ttyname(slave), threading.Thread(target=pump)
    thread.start()
    try:
        yield name
    finally:
        done.set()
        thread.join()
        os.close(slave)
        machine.close()


class DirectLink:
    """A link with no port and no thread, for tests that reach into the machine between requests."""

    name, retries, patience_s, observe = "the bench", 0, 60, None

    def __init__(self, machine):
        self.machine, self.sequence = machine, 0

    def send(self, wire):
        """The first packet that comes back, which is None for a damaged or empty one."""
        deframer = Deframer()
        for _ in range(10_000):
            if packets := deframer.feed(self.machine.run(wire)):
                return packets[0]
            wire = b""
        raise AssertionError("no reply")

    def exchange(self, command, payload=b"", extra_s=0):
        self.sequence = (self.sequence + 1) % 256
        reply = self.send(frame(bytes([command, self.sequence]) + payload))
        return reply[2], reply[3:]


def direct(machine, setup):
    """A Device on a machine that has just been made or reset."""
    for _ in range(10):  # a board hears nothing until its serial port is set up
        machine.run(b"")
    return Device(DirectLink(machine), setup, "emulator", ExitStack(), None)


def power_db(signal):
    return 10 * np.log10(np.mean(np.square(signal)))
