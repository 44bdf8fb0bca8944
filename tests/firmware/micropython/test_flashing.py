"""A serial port's name and its control lines, on systems that this one stands in for."""

import re
import sys
from types import SimpleNamespace

import pytest
import serial
from serial.urlhandler.protocol_loop import Serial as Loop

from fxhekm import DeviceError
from fxhekm_hil.flashing import micropython as deployment
from fxhekm_hil.wire import link


class Esp32Bridge(Loop):
    """Counts the resets that the usual two transistors make: one whenever RTS is set without DTR.

    Its driver is the worst that mpremote allows for: on opening it sets RTS first, and on closing it clears DTR first.
    """

    resets, lines = 0, (False, False)

    def open(self):
        self._drive(False, self.rts)
        self._drive(self.dtr, self.rts)
        super().open()

    def close(self):
        self._drive(False, self.lines[1])
        super().close()

    def _update_dtr_state(self):
        self._drive(self.dtr, self.lines[1])

    def _update_rts_state(self):
        self._drive(self.lines[0], self.rts)

    def _drive(self, dtr, rts):
        self.lines = dtr, rts
        self.resets += rts and not dtr


def plug_in(monkeypatch, system, vendor, port):
    monkeypatch.setattr(sys, "platform", system)
    monkeypatch.setattr(link.list_ports, "comports", lambda: [SimpleNamespace(device=port.port, vid=vendor)])
    monkeypatch.setattr(serial, "serial_for_url", lambda *_, **__: port)


def test_an_esp32_is_not_reset_by_opening_or_closing_its_port(monkeypatch):
    bridge = Esp32Bridge()
    bridge.port = "loop://"
    plug_in(monkeypatch, "win32", 0x10C4, bridge)
    opened = link.Link(link.open_port("LOOP://", 115_200, True), "COM3")
    assert bridge.lines == (True, True)  # MicroPython's own USB sends nothing without DTR
    opened.close()
    assert bridge.resets == 0


@pytest.mark.parametrize("name", ["COM3", r"\\.\COM3"])
def test_mpremote_gets_a_windows_port_by_its_plain_name(monkeypatch, tmp_path, name):
    (tmp_path / name).touch()  # as a device's name does in every folder there
    monkeypatch.chdir(tmp_path)
    given = []

    def run(command, **_):
        given.append(command[command.index("connect") + 1].removeprefix("port:"))
        return SimpleNamespace(stdout=b"fxhekm:1")

    monkeypatch.setattr(deployment.subprocess, "run", run)
    deployment._mpremote(name, [], "")
    monkeypatch.setattr(sys, "platform", "win32")
    deployment._mpremote(name, [], "")
    assert given == [str(tmp_path / name), "COM3"]
    assert re.search(given[1], "COM3")


@pytest.mark.parametrize(("system", "vendor"), [("darwin", 0x0483), ("darwin", 0x2E8A), ("linux", 0x0483)])
def test_silence_from_an_st_link_on_macos_names_its_firmware(monkeypatch, system, vendor):
    port = Loop("loop://")  # it echoes each request, which is no reply
    plug_in(monkeypatch, system, vendor, port)
    silent = link.Link(port, "the port")
    silent.patience_s = 0
    with pytest.raises(DeviceError, match="No fxhekm firmware answered") as caught:
        silent.exchange(1)
    assert ("STSW-LINK007" in str(caught.value)) == ((system, vendor) == ("darwin", 0x0483))
