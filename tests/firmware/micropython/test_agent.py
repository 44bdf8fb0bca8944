"""The agent shares its port with the REPL, where a byte of 3 is Ctrl-C."""

import time
from contextlib import closing

import numpy as np
import pytest

import fxhekm
import fxhekm_hil
from firmware.micropython.cases import BOARD
from fxhekm.core.host_build import Core
from fxhekm_codegen.kinds.micropython import project
from fxhekm_hil.ports.emulators.micropython import MicroPythonMachine
from fxhekm_hil.wire.protocol import Answer, Command, frame
from hil.benches import direct, on_socket

pytestmark = pytest.mark.usefixtures("runtime")

PAUSE_S = 1.0  # longer than the agent waits for the rest of a frame, even on a busy computer

# A board's serial driver raises KeyboardInterrupt at the byte that kbd_intr names. The unix port's pipe does not.
DRIVER = b"""
import fxhekm_agent as agent

interrupts = [3]
frames, agent.kbd_intr = agent._frames, interrupts.append

class Driver:
    def __init__(self, port):
        self.port = port
    def read(self, count):
        data = self.port.read(count)
        if data[0] == interrupts[-1]:
            raise KeyboardInterrupt
        return data

agent._frames = lambda port: frames(Driver(port))
agent.serve()
"""


def files():
    return project(BOARD.bench(), BOARD.description)


@pytest.fixture
def machine():
    with closing(MicroPythonMachine(files() | {"main.py": DRIVER})) as made:
        yield made


def hear(machine, sent, until=None):
    """What comes back: up to `until`, or else for the length of a pause."""
    heard, deadline = machine.run(sent), time.monotonic() + (30 if until else PAUSE_S)
    while time.monotonic() < deadline and not (until and until in heard):
        heard += machine.run(b"")
    assert not until or until in heard
    return heard


def test_samples_full_of_control_characters_are_data(machine):
    setup = BOARD.bench()
    device = direct(machine, setup)
    device.start("lockstep")
    x = np.resize([0x0303, 0x030D, 0x0D03, 0x0003, 0x0300, 0x0404, 0x0201, 0x0A0D, 0x1311], 400)
    y = device.step(x, x[::-1])
    assert y.any()
    assert np.array_equal(y, Core(setup.core).replay(x, x[::-1]))


@pytest.mark.parametrize("samples", [b"\0\0\0\0", b"\r\3\1\1"], ids=["as its first byte", "after a return"])
def test_a_frame_that_stalls_at_a_3_is_not_a_key(machine, samples):
    device = direct(machine, BOARD.bench())
    device.start("lockstep")
    start, three, rest = frame(bytes([Command.STEP, 77]) + samples).partition(b"\3")
    assert hear(machine, start + three) == b""
    assert device.link.send(rest)[2] == Answer.OK
    assert device.status().samples == 1


@pytest.mark.parametrize(
    "typed",
    [[b"\3"], [b"\r\3\r"], [b"help()\r", b"\3"], [b"\0\x09half", b"\3"]],
    ids=["Ctrl-C", "as mpremote does it", "after other keys", "after half a frame"],
)
def test_ctrl_c_leads_back_to_the_repl(machine, typed):
    direct(machine, BOARD.bench())
    for keys in typed[:-1]:
        assert b">>> " not in hear(machine, keys)
    hear(machine, typed[-1], until=b">>> ")
    hear(machine, b"import main; print(main.interrupts)\r", until=b"[3, -1, 3]")


@pytest.mark.parametrize("state", [b"slip\r", b"half a line", b"\1"], ids=["an error", "half a line", "the raw REPL"])
def test_the_host_starts_the_agent_from_the_repl(state):
    machine = MicroPythonMachine(files() | {"main.py": b"print('my own program')"})
    hear(machine, b"", until=b">>> ")
    machine.run(state)
    with on_socket(machine) as url:
        for _ in range(2):  # the second greeting finds the agent running
            with fxhekm_hil.connect(BOARD.bench(), url) as device:
                assert device.info.board == "micropython"


def test_the_handshake_cannot_interrupt_an_agent_that_is_still_loading():
    assert 3 not in frame(bytes([Command.HELLO, 1]))


def test_an_exception_on_the_board_is_quoted(tmp_path, monkeypatch):
    monkeypatch.setattr("fxhekm_hil.wire.link.EMULATED_PATIENCE_S", 20)
    for name, data in (files() | {"fxhekm_step.py": b"import no_such_module"}).items():
        (tmp_path / name).write_bytes(data)
    with pytest.raises(fxhekm.DeviceError, match=r"fxhekm_step\.py.*no_such_module.*fxhekm build"):
        fxhekm_hil.connect(BOARD.bench(), "emulator", firmware=tmp_path)
