"""The agent's own duties, on a board whose every block and every cycle the test decides."""

import sys
from functools import cache

import cffi
import numpy as np
import pytest

import fxhekm
from fxhekm.core.host_build import Core
from fxhekm.support import FIRMWARE, WARNINGS, compile_for_host
from fxhekm_codegen.headers import headers
from fxhekm_hil.wire.protocol import Command, Deframer, frame
from hil.benches import direct
from small_duct import PRIMARY, RATE, SECONDARY, small_duct

FOLDERS = [FIRMWARE / name for name in ("core", "app", "library")]
BLOCK = 32
PERIOD = 1000  # cycles a sample


@cache
def built(references, loudspeakers, microphones):
    def matrix(path, columns):
        return [[[0.0] * (row + 2 * column) + path for column in range(columns)] for row in range(microphones)]

    plant = {"primary": matrix(PRIMARY, references), "secondary": matrix(SECONDARY, loudspeakers)}
    noise = {"reference": [{"blade_hz": 120 + 50 * j} for j in range(references)], "seconds": 0.5}
    setup = fxhekm.prepare(small_duct(plant=plant, noise=noise, target__board="library", target__block_samples=BLOCK))
    sources = [source for folder in FOLDERS for source in sorted(folder.glob("*.c"))]
    flags = ["-O1", "-shared", "-fPIC", *WARNINGS] + ["-Wl,-Bsymbolic"] * (sys.platform == "linux")
    header = (FOLDERS[-1] / "fxhekm_agent.h").read_text(encoding="utf-8")
    ffi = cffi.FFI()
    ffi.cdef(header[header.index("typedef struct") : header.rindex("#ifdef")])
    return setup, ffi, ffi.dlopen(str(compile_for_host("agent.so", sources, FOLDERS, flags, headers(setup))))


class Board:
    """A `Machine`. A silent block runs only while a request waits for one; the test runs the others."""

    def __init__(self, shape=(1, 1, 1), **own):
        self.setup, self.ffi, self.agent = built(*shape)
        self.received, self.sent, self.clock, self.block_cycles = bytearray(), bytearray(), 2**32 - 5000, 0
        self.alive, self.in_block, self.erased_in_block = True, False, []
        self.flash = bytearray(2 * 4096)
        board = self.ffi.new("fxhekm_board *")
        self.parts = {"spare": self.ffi.new("uint32_t[]", 6000), "storage": self.ffi.from_buffer(self.flash)}
        for name in ("read", "write", "cycles", "erase", "program"):
            self.parts[name] = self.ffi.callback(self.ffi.typeof(getattr(board, name)), getattr(self, name))
        sizes = {"spare_bytes": 24_000, "slot_bytes": 4096, "sample_rate_hz": RATE, "cycles_hz": RATE * PERIOD}
        board[0] = {key: value for key, value in (self.parts | sizes | own).items() if value is not None}
        self.agent.fxhekm_agent_begin(board)
        self.device = direct(self, self.setup)

    def read(self):
        return self.received.pop(0) if self.received else -1

    def write(self, byte):
        self.sent.append(byte)
        return True

    def cycles(self):
        self.clock += self.block_cycles
        return self.clock % 2**32

    def erase(self, slot):
        self.erased_in_block.append(self.in_block)
        return True

    def program(self, slot, offset, page):
        self.flash[slot * 4096 + offset : slot * 4096 + offset + 256] = self.ffi.buffer(page, 256)[:]
        return True

    def block(self, inputs=None, load=0.0):
        inputs = np.zeros((BLOCK, 2), np.int16) if inputs is None else inputs
        outputs = np.full((len(inputs), self.setup.controller.loudspeakers), 77, np.int16)
        self.block_cycles, self.in_block = round(load * PERIOD * len(inputs)), True
        self.agent.fxhekm_agent_block(*(self.ffi.from_buffer("int16_t[]", a) for a in (inputs, outputs)), len(inputs))
        self.in_block = False
        return outputs

    def poll(self, received=b""):
        self.received += received
        while self.agent.fxhekm_agent_poll():
            pass
        sent, self.sent = bytes(self.sent), bytearray()
        return sent

    def run(self, received):
        if not (sent := self.poll(received)) and self.alive:
            self.block(np.zeros((0, 2), np.int16))
        return sent


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 3, 4)])
def test_blocks_of_any_size_give_the_cores_outputs_and_then_silence(shape):
    board, rng, (references, loudspeakers, microphones) = Board(shape), np.random.default_rng(0), shape
    inputs = rng.integers(-3000, 3000, (3000, references + microphones), np.int16)
    assert not board.block(inputs).any()
    board.device.start("live", 2500)
    outputs = np.concatenate([board.block(part) for part in np.split(inputs, np.sort(rng.integers(0, 3000, 150)))])
    expected = Core(board.setup.core).replay(*map(np.squeeze, np.hsplit(inputs[:2500], [references])))
    assert np.abs(expected).max(axis=0).all()
    assert np.array_equal(outputs[:2500], expected.reshape(-1, loudspeakers))
    assert not outputs[2500:].any()
    assert not board.agent.fxhekm_agent_sampling()


def test_the_load_is_the_blocks_and_a_late_one_counts_once():
    board = Board()
    board.device.start("live")
    for load in (0.4, 1.5, 0.4, 0.4):
        board.block(load=load)
    status = board.device.status()
    assert (status.mode, status.period_cycles, status.worst_cycles, status.overruns) == ("live", PERIOD, 1500, 1)
    board.agent.fxhekm_agent_dropout()
    board.block()
    assert board.device.status().overruns == 2


def test_a_design_that_is_always_late_is_stopped():
    board = Board()
    board.device.start("live")
    for _ in range(20):
        board.block(load=1.1)
    status = board.device.status()
    assert (status.mode, status.samples < 18 * BLOCK) == ("stopped", True)
    assert status.overruns >= 16


def test_a_repeated_request_is_served_when_the_callback_has_died():
    board = Board()
    board.device.start("live")
    request = frame(bytes([Command.STOP, 200]))
    assert board.poll(request) == b""
    assert Deframer().feed(board.poll(request))[0][1:] == bytes([200, 0])
    assert not board.agent.fxhekm_agent_sampling()


def test_a_save_that_arrives_as_a_run_ends_stays_out_of_the_callback():
    board = Board()
    board.device.start("live", BLOCK)
    assert board.poll(frame(bytes([Command.SAVE, 200]))) == b""
    board.block()
    assert Deframer().feed(board.poll())[0][1:] == bytes([200, 0])
    assert board.erased_in_block == [False]


def test_converters_at_another_rate_play_nothing():
    board = Board(sample_rate_hz=RATE + RATE // 100)
    with pytest.raises(fxhekm.DeviceError, match="sample rate"):
        board.device.start("probe", 100, level=0.1)
    assert not board.block().any()


@pytest.mark.parametrize(
    ("left_out", "lost"),
    [
        ("sample_rate_hz", {"live", "probe", "selftest", "capture"}),
        ("spare", {"selftest", "probe", "capture"}),
        ("erase", {"save"}),
    ],
)
def test_each_hook_is_optional(left_out, lost):
    whole = set(Board().device.info.capabilities)
    assert whole - set(Board(**{left_out: None}).device.info.capabilities) == lost
