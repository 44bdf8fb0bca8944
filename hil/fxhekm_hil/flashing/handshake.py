"""The proof that a board has booted what it was given."""

import logging
import struct
import time
from contextlib import closing, suppress
from dataclasses import replace

from serial.tools import list_ports

from fxhekm.support import DeviceError
from fxhekm_codegen import Board
from fxhekm_hil.flashing.route import Flashed
from fxhekm_hil.wire import protocol
from fxhekm_hil.wire.link import Link, open_port

log = logging.getLogger("fxhekm.hil")

BOOT_S = 10.0  # a board may leave the USB and come back, or still be running its old firmware
RETRY_S = 0.25


def shake_hands(board: Board, flashed: Flashed, port: str, baud: int | None, expected_hash: str | None) -> Flashed:
    """`flashed`, with the port on which the new firmware answers and what it says."""
    deadline = time.monotonic() + BOOT_S
    while True:
        trouble = "Its serial port was not found. Name it with --port, or pass --no-handshake."
        for name in _ports(board, flashed) if port == "auto" else [port]:
            try:
                info = _hello(board, name, baud or board.baud)
            except DeviceError as error:
                trouble = str(error)
                continue
            if expected_hash in (None, info.built_hash):
                _remark_on(info)
                return replace(flashed, port=name, info=info)
            trouble = (
                f"The firmware on {name} was built from design {info.built_hash}, not {expected_hash}. Check that "
                "the port belongs to this board and the image to this design, and reset the board."
            )
        if time.monotonic() >= deadline:
            written = "written and verified" if flashed.verified else "copied"
            raise DeviceError(f"The image was {written}, but the handshake failed. {trouble}")
        time.sleep(RETRY_S)


def _ports(board: Board, flashed: Flashed) -> list[str]:
    """The probe's own serial port, which shares its serial number; or else every port of such a board."""
    ports = list_ports.comports()
    own = [port for port in ports if port.serial_number == flashed.through]
    return sorted(port.device for port in own or ports if own or (port.vid, port.pid) in board.usb_ids)


def _hello(board: Board, name: str, baud: int) -> protocol.DeviceInfo:
    with closing(Link(open_port(name, baud, board.dtr), name)) as link:
        if board.greeting:
            link.greet(board.greeting)
        answer, reply = link.exchange(protocol.Command.HELLO)
    if answer == protocol.Answer.OK and int.from_bytes(reply[:2], "little") == protocol.VERSION:
        with suppress(struct.error):
            return protocol.DeviceInfo.parse(reply)
    raise DeviceError(f"The firmware on {name} is from another version of fxhekm. Build it again with this one.")


def _remark_on(info: protocol.DeviceInfo) -> None:
    if info.design_hash != info.built_hash:
        log.warning("The board runs the calibration saved in its flash. `fxhekm calibrate reset` erases that.")
    if info.clock_fallback:
        log.warning("The board's main clock did not start. It runs at %g MHz.", info.cpu_hz / 1e6)
