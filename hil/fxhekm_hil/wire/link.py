"""Requests and replies over a serial port that may lose or damage bytes."""

import errno
import io
import select
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import serial
from serial.tools import list_ports

from fxhekm.support import DeviceError, suggest
from fxhekm_hil.wire.protocol import REPLY_BIT, Deframer, frame

PATIENCE_S = 4.0
EMULATED_PATIENCE_S = 120.0  # an emulator reports its own faults, so silence only means that the computer is busy
FIRST_RETRY_S = 0.2
LONGEST_RETRY_S = 1.0
POLL_S = 0.02
EXCHANGE_BITS = 6000  # a whole request and a whole reply
QUOTED_BYTES = 60
SILICON_LABS, ST = 0x10C4, 0x0483  # USB vendors
SOUND_ST_LINK = 37  # on ST's forum, V2J35M26 locked up within seconds, and upgrading, then to V2J37, cured a board
ST_LINK_ON_MACOS = (
    f"On macOS, the serial port of an ST-LINK with firmware before V2J{SOUND_ST_LINK} can lock up until it is "
    "unplugged. Upgrade it with ST's STSW-LINK007."
)


class Link:
    """Sends each request until its reply arrives whole. The device carries a repeated request out only once."""

    def __init__(
        self,
        port: serial.SerialBase,
        name: str,
        explain: Callable[[], BaseException | None] | None = None,
    ) -> None:
        """An emulator in this process comes with `explain`, which gives the reason for a lost connection."""
        self.name, self.retries = name, 0
        self.observe: Callable[[bytes, bytes], None] | None = None  # sees each request and its reply, once
        self._port, self._explain = port, explain
        self._wire_s = EXCHANGE_BITS / port.baudrate
        self.patience_s = (EMULATED_PATIENCE_S if explain else PATIENCE_S) + 3 * self._wire_s
        self._deframer = Deframer()
        self._sequence = 0
        self._answered = self._broken = False
        self._heard = b""
        try:
            self._descriptor: int | None = port.fileno()
        except (io.UnsupportedOperation, AttributeError):
            self._descriptor = None
        # pyserial cannot say how much a socket holds, so where we can wait ourselves, reads take what is there.
        port.timeout = POLL_S if self._descriptor is None else 0
        port.write_timeout = self.patience_s

    def greet(self, greeting: bytes) -> None:
        """Send bytes that are not a request."""
        try:
            self._port.write(greeting)
        except OSError as error:
            raise self._lost(error) from error

    def exchange(self, command: int, payload: bytes = b"", extra_s: float = 0.0) -> tuple[int, bytes]:
        """The answer's code and payload. `extra_s` allows for a request that takes long."""
        if self._broken:
            raise DeviceError(f"The link to {self.name} has failed. Connect again.")
        self._sequence = (self._sequence + 1) % 256
        head = bytes([command | REPLY_BIT, self._sequence])
        try:
            reply = self._await(frame(bytes([command, self._sequence]) + payload), head, self.patience_s + extra_s)
        except OSError as error:  # pyserial's own errors are among them
            raise self._lost(error) from error
        self._answered = True
        if self.observe:
            self.observe(bytes([command]) + payload, reply)
        return reply[0], reply[1:]

    def close(self) -> None:
        if str(self._port.port).startswith("socket://"):  # pyserial sleeps for 0.3 s after closing one
            threading.Thread(target=self._port.close, daemon=True).start()
        else:
            with suppress(OSError):  # a pseudo-terminal has no such line
                self._port.rts = False  # before DTR falls: see open_port
            with suppress(OSError):
                self._port.close()

    def _await(self, request: bytes, head: bytes, patience_s: float) -> bytes:
        now, wait = time.monotonic(), FIRST_RETRY_S
        lossless = self._explain is not None and self._answered  # repeats would only slow an emulator further
        deadline, resend_at = now + patience_s, now + (patience_s / 10 if lossless else wait) + self._wire_s
        self._heard = b""
        self._port.write(request)
        while True:
            received = self._read()
            packets = self._deframer.feed(received)
            for packet in packets:
                if packet and packet.startswith(head) and len(packet) > len(head):
                    return packet[len(head) :]
            self._heard = (self._heard + received)[-QUOTED_BYTES:]
            now = time.monotonic()
            if now > deadline:
                raise self._silent(patience_s)
            if None in packets or now > resend_at:
                wait = wait if None in packets else min(2 * wait, LONGEST_RETRY_S)
                resend_at = now + wait + self._wire_s
                self.retries += 1
                self._port.write(request)

    def _read(self) -> bytes:
        if self._descriptor is None:
            return bytes(self._port.read(max(self._port.in_waiting, 1)))  # type: ignore[attr-defined]
        return bytes(self._port.read(4096)) if select.select([self._descriptor], [], [], POLL_S)[0] else b""

    def _lost(self, error: OSError) -> BaseException:
        self._broken = True
        return (self._explain() if self._explain else None) or DeviceError(
            f"The connection to {self.name} was lost ({error}). Check its cable and power, and that no other "
            "program is using the port."
        )

    def _silent(self, waited_s: float) -> DeviceError:
        self._broken = True
        known = f" {ST_LINK_ON_MACOS}" if sys.platform == "darwin" and _vendor(self._port.port) == ST else ""
        if self._answered:
            cause = "sent only damaged replies" if self._heard else "stopped answering"
            return DeviceError(
                f"The device on {self.name} {cause} for {waited_s:.0f} s. Check its cable and power, and reset it. "
                f"If the line is long or noisy, lower target.baud.{known}"
            )
        heard = f" It sent {self._heard!r}." if self._heard else ""
        return DeviceError(
            f"No fxhekm firmware answered on {self.name} within {waited_s:.0f} s.{heard} Program the board with "
            f"`fxhekm flash`, or with its own tools if it uses the library, and check that it was built for "
            f"{self._port.baudrate} baud.{known}"
        )


def open_port(name: str, baud: int, dtr: bool) -> serial.SerialBase:
    """Open a serial port or a pyserial URL, for this program alone.

    An ESP32's bridge holds it in reset while RTS is set without DTR, so RTS is the last line up and the first down.
    """
    try:
        port = serial.serial_for_url(name, baudrate=baud, exclusive=True, do_not_open=True)
        stepwise = sys.platform == "win32" and _vendor(name) == SILICON_LABS  # whose driver may raise RTS first
        port.dtr = port.rts = dtr and not stepwise  # before opening: a pulse on DTR resets some boards
        port.open()
        if stepwise:
            port.dtr = dtr
            port.rts = dtr
    except (OSError, ValueError, TypeError, OverflowError, NotImplementedError) as error:
        raise DeviceError(f"Cannot open {name}: {_why_not(name, error)}") from error
    return port


def _vendor(name: object) -> int | None:
    """The USB vendor of a serial port."""
    wanted = str(name).removeprefix("\\\\.\\").lower()
    return next((port.vid for port in list_ports.comports() if port.device.lower() == wanted), None)


def _why_not(name: str, error: Exception) -> str:
    number, text = getattr(error, "errno", None), str(error)
    windows_denied = sys.platform == "win32" and "PermissionError" in text  # which there means "in use"
    if number in (errno.EBUSY, errno.EAGAIN) or windows_denied:
        return "another program has it open. Close the serial monitor, IDE or other fxhekm that is using it."
    if number in (errno.EACCES, errno.EPERM):
        return "permission is denied. On Linux, join the port's group (usually dialout or uucp) and log in again."
    if "://" in name:
        cause = error.__context__ if isinstance(error.__context__, OSError) else error
        return f"{cause}. Check the URL; `fxhekm emulate` prints one such as socket://127.0.0.1:5555."
    if number == errno.ENOENT or "FileNotFoundError" in text:
        keyword = "Did you mean 'audio:DEVICE'?" if name == "audio" else suggest(name, ("auto", "emulator", "host"))
        hint = keyword if keyword.startswith("Did") else "`python -m serial.tools.list_ports` lists the ports."
        return f"there is no such port. Is the board plugged in? {hint}"
    return f"{text}. Check that it is a serial port, and that it can run at this baud rate."
