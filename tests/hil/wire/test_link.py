"""A link that loses bytes, a device that goes away, and ports that will not open."""

import errno
import os
import socket
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

import fxhekm
import fxhekm_hil
from fxhekm_hil.ports import connection as ports
from fxhekm_hil.wire import link
from fxhekm_hil.wire.protocol import REPLY_BIT, Command, Deframer, frame
from hil.benches import HOST, Editing, Lossy, Relay, Unplugged, direct, on_pty, on_socket

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pty")
transports = pytest.mark.parametrize("serve", [on_socket, pytest.param(on_pty, marks=posix)])


def host():
    return HOST.machine(HOST.bench())


@given(st.lists(st.binary(min_size=2, max_size=600), max_size=4), st.binary(max_size=40), st.integers(1, 50))
def test_packets_survive_noise_before_them_and_any_splitting(packets, noise, piece):
    stream, deframer = noise + b"".join(map(frame, packets)), Deframer()
    found = [packet for at in range(0, len(stream), piece) for packet in deframer.feed(stream[at : at + piece])]
    assert [packet for packet in found if packet] == packets


def test_the_frame_in_the_documentation():
    assert frame(b"\x01\x01").hex(" ") == "00 07 01 01 28 13 c5 2f 00 00"


@transports
def test_one_byte_in_a_thousand_lost_leaves_lockstep_exact(serve):
    setup = HOST.bench()
    line = Lossy(host(), one_in=1000, seed=3)
    with serve(line) as port, fxhekm_hil.connect(setup, port) as device:
        results = [fxhekm_hil.run_hil(device) for _ in range(5)]
    assert all(result.passed and result.compared == 2400 for result in results)
    assert min(line.faults) >= 15
    assert results[-1].retries >= 30


def test_a_lossy_line_to_each_target(target):
    line = Lossy(target.machine(target.bench()), one_in=1000, seed=4)
    with on_socket(line) as url:
        result = fxhekm_hil.run_hil(target.bench(), url)
    assert result.passed, result.failure
    assert min(line.faults) > 0


def test_a_far_worse_line_loses_no_captured_sample():
    with on_socket(Lossy(host(), one_in=200, seed=5)) as url:
        result = fxhekm_hil.run_hil(HOST.bench(), url, "selftest")
    assert (result.passed, result.compared) == (True, 2400)


@transports
def test_boot_text_is_skipped(serve):
    class Chatty(Relay):
        deaf = 2

        def run(self, received):
            if received and self.deaf:
                self.deaf -= 1
                return b"\xff\x00\xfeBootloader v1.2\r\nrst:0x1 (POWERON)\r\n"
            return self.machine.run(received)

    with serve(Chatty(host())) as port:
        assert fxhekm_hil.run_hil(HOST.bench(), port).passed


class Failing(Relay):
    """Goes wrong once it has answered 10 blocks of lockstep."""

    def __init__(self, how):
        super().__init__(host())
        self.how, self.blocks, self.failed = how, set(), False

    def run(self, received):
        if len(self.blocks) == 10 and not self.failed and received:
            self.failed = True
            if self.how == "unplug":
                raise Unplugged
            self.machine.reset()
        sent = self.machine.run(received)
        if self.failed:
            return b"" if self.how == "silence" else sent
        self.blocks |= {packet[1] for packet in Deframer().feed(sent) if packet[0] == Command.STEP | REPLY_BIT}
        return sent


@transports
@pytest.mark.parametrize(
    ("how", "words"), [("unplug", "was lost"), ("reset", "was reset"), ("silence", "stopped answering for 4 s")]
)
def test_a_failure_is_named_and_the_samples_so_far_are_kept(serve, how, words, cli, design_file, tmp_path):
    file, saved = design_file(HOST.bench()), tmp_path / "partial.npz"
    with serve(Failing(how)) as port:
        outcome = cli("hil", file, "--port", port, "--signals", saved, "--json")
    assert outcome.status == 3
    assert words in outcome.json["error"]
    assert words in outcome.err
    assert (outcome.json["passed"], outcome.json["samples"], outcome.json["mismatches"]) == (False, 640, 0)
    assert np.array_equal(np.load(saved)["e"], fxhekm.simulate(file).signals.e[:640])


def test_other_firmware_is_quoted(monkeypatch):
    class Blinky(Relay):
        def run(self, received):
            return b"hello, world\r\n" if received else b""

    monkeypatch.setattr(link, "PATIENCE_S", 1.0)
    with on_socket(Blinky(host())) as url, pytest.raises(fxhekm.DeviceError, match=r"hello, world.*fxhekm flash.*baud"):
        fxhekm_hil.connect(HOST.bench(), url)


def test_a_port_that_only_echoes_is_not_a_device(monkeypatch):
    monkeypatch.setattr(link, "PATIENCE_S", 0.3)
    with pytest.raises(fxhekm.DeviceError, match="No fxhekm firmware answered"):
        fxhekm_hil.connect(HOST.bench(), "loop://")


def test_the_first_wrong_output_is_named():
    blocks = []

    def flip(packet):
        if packet[0] == Command.STEP | REPLY_BIT:
            blocks.extend([packet[1]] * (packet[1] not in blocks))
            packet[3 + 2 * 5] ^= len(blocks) == 8
        return packet

    with on_socket(Editing(host(), flip)) as url:
        result = fxhekm_hil.run_hil(HOST.bench(), url)
    first, simulated = result.first_mismatch, fxhekm.simulate(HOST.bench()).signals
    assert (result.passed, result.mismatches, first.sample, abs(first.got - first.expected)) == (False, 1, 453, 1)
    assert np.flatnonzero(np.abs(result.signals.e - simulated.e) > 1e-9).tolist() == [455, 456, 457, 458]


@pytest.mark.parametrize(
    ("mode", "command", "length", "byte", "words"),
    [
        ("live", Command.FETCH, 256, 6, "outputs differ"),
        ("selftest", Command.FETCH, 256, 9, "plant model gives a wrong error"),
        ("lockstep", Command.READ, 3 + 4 * 21, 3, "final weight 0"),
        ("lockstep", Command.STATUS, 91, 3 + 64, "for 'gated'"),
        ("live", Command.STATUS, 91, 3 + 48, "overran"),
    ],
)
def test_each_check_notices_one_wrong_bit(mode, command, length, byte, words):
    def flip(packet):
        if (packet[0], len(packet)) == (command | REPLY_BIT, length) and any(packet[3:]):
            packet[byte] ^= 1
        return packet

    with on_socket(Editing(host(), flip)) as url:
        assert words in fxhekm_hil.run_hil(HOST.bench(), url, mode).failure


def test_a_watchdog_reset_is_told_from_any_other():
    def barked(packet):
        return packet[:18] + b"\x02" + packet[19:] if packet[0] == Command.HELLO | REPLY_BIT else packet

    machine = Editing(host(), barked)
    device = direct(machine, HOST.bench())
    machine.reset()
    with pytest.raises(fxhekm.DeviceError, match="reset by its watchdog"):
        device.status()
    machine.close()


@pytest.mark.parametrize("command", [Command.HELLO, Command.STEP, Command.STATUS, Command.READ, Command.ROOM])
def test_a_short_reply_is_a_device_error(command):
    with (
        on_socket(Editing(host(), lambda packet: packet[:6] if packet[0] == command | REPLY_BIT else packet)) as url,
        pytest.raises(fxhekm.DeviceError, match="protocol does not allow"),
    ):
        fxhekm_hil.run_hil(HOST.bench(), url)


def test_more_channels_are_refused_by_name():
    def stereo(packet):
        return packet[:14] + b"\x02\x02" + packet[16:]

    with on_socket(Editing(host(), stereo)) as url, pytest.raises(fxhekm.DeviceError, match="1 × 2 × 2 channels"):
        fxhekm_hil.connect(HOST.bench(), url)


def test_ports_that_do_not_open(cli, design_file, tmp_path):
    file = design_file(HOST.bench())
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        for port, words in (
            (tmp_path / "ttyACM9", "no such port"),
            ("emulater", "Did you mean 'emulator'"),
            (f"socket://127.0.0.1:{ours.getsockname()[1]}", "refused"),
            ("nonsense://", "Check the URL"),
            (file, "is a serial port"),
        ):
            outcome = cli("hil", file, "--port", port)
            assert (outcome.status, words in outcome.err) == (3, True), outcome.err


@posix
def test_a_busy_port_is_named():
    busy = pytest.raises(fxhekm.DeviceError, match="another program has it open")
    with on_pty(host()) as port, fxhekm_hil.connect(HOST.bench(), port), busy:
        fxhekm_hil.connect(HOST.bench(), port)


@posix
def test_a_denied_port_is_named(monkeypatch):
    def deny(self):
        raise serial.SerialException(errno.EACCES, f"could not open port: {os.strerror(errno.EACCES)}")

    monkeypatch.setattr(serial.Serial, "open", deny)
    with pytest.raises(fxhekm.DeviceError, match=r"permission is denied.*dialout"):
        fxhekm_hil.connect(HOST.bench(), "a-port")


def plug_in(monkeypatch, **usb_ids):
    listed = [SimpleNamespace(device=name, vid=vid, pid=pid) for name, (vid, pid) in usb_ids.items()]
    monkeypatch.setattr(ports.list_ports, "comports", lambda: listed)


@posix
def test_auto_takes_a_board_and_opens_nothing_else(monkeypatch):
    opened, open_port = [], ports.open_port
    monkeypatch.setattr(ports, "open_port", lambda name, *rest: opened.append(name) or open_port(name, *rest))
    with on_pty(host()) as port:
        plug_in(monkeypatch, **{"/a/3d-printer": (0x1A86, 0x7523), "/built-in": (None, None), port: (0x0483, 0x374B)})
        assert fxhekm_hil.run_hil(HOST.bench()).backend == "board"
        with pytest.raises(fxhekm.DeviceError, match=r"another design.*--port emulator"):
            fxhekm_hil.connect(HOST.bench(controller__rho=0.001))
    assert set(opened) == {port}


def test_auto_falls_back_and_says_so(monkeypatch, caplog, emulated):
    plug_in(monkeypatch)
    with fxhekm_hil.connect(emulated.bench()) as device:
        assert (device.backend, "runs on the emulated board" in caplog.text) == ("emulator", True)
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with fxhekm_hil.connect(emulated.bench()) as device:
        assert (device.backend, "fxhekm[firmware]" in caplog.text) == ("host", True)
    with pytest.raises(fxhekm.ToolchainError, match="unicorn"):
        fxhekm_hil.connect(emulated.bench(), "emulator")
