"""The real MicroPython runtime, in its unix port, as a `Machine`: its REPL is the serial port, a folder its flash."""

import os
import re
import select
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from fxhekm.support import DeviceError
from fxhekm_codegen.kinds.micropython import MAIN, read_image
from fxhekm_hil.ports.emulators.machine import Wiring

COMMAND = (sys.executable, "-P", "-m", "micropython_unix")
LONGEST_WAIT_S = 0.02
SHORTEST_WAIT_S = 0.0002
KEPT_BYTES = 1000
_RAW_RESET = b">OK\r\n"  # the raw REPL's last words, when it is asked for a soft reset
# An exception that ends at the prompt. Those in the raw REPL end in Ctrl-D, and are for mpremote to handle.
_UNCAUGHT = re.compile(rb"(Traceback \(most recent call last\):[^\x04]*?)(?:MicroPython |>>> )")


class MicroPythonMachine:
    """It has no converters. The unix port exits where a board would make a soft reset, so it is then started again."""

    idle = False  # another process cannot be asked
    _spoke_at: float
    _tail: bytes  # the last that it sent

    def __init__(self, files: dict[str, bytes]) -> None:
        self._scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self.flash = Path(self._scratch.name)
        for name, data in files.items():
            (self.flash / name).write_bytes(data)
        self._boot(raw=False)

    def run(self, received: bytes) -> bytes:
        assert self._process.stdin and self._process.stdout
        with suppress(BrokenPipeError):  # the read below finds out why
            self._process.stdin.write(received)
        # The next request cannot be taken during a wait, so waits are short just after a reply.
        quiet_s = time.monotonic() - self._spoke_at
        wait_s = LONGEST_WAIT_S if received else min(max(quiet_s / 4, SHORTEST_WAIT_S), LONGEST_WAIT_S)
        if not select.select([self._process.stdout], [], [], wait_s)[0]:
            return b""
        sent = self._process.stdout.read(4096)
        if not sent:
            return self._soft_reset()
        self._spoke_at, self._tail = time.monotonic(), self._tail[-KEPT_BYTES:] + sent
        for traceback in _UNCAUGHT.findall(self._tail):
            if b"fxhekm_" in traceback:  # and not a slip at the prompt
                raise self._fault(traceback)
        return bytes(sent)

    def reset(self) -> None:
        self._stop()
        self._boot(raw=False)

    def close(self) -> None:
        self._stop()
        self._scratch.cleanup()

    def _boot(self, raw: bool) -> None:
        """As on a board, a reset in the raw REPL returns to it, and does not run main.py."""
        script = ["-c", "import main"] if (self.flash / MAIN).exists() and not raw else []
        self._process = subprocess.Popen(
            [*COMMAND, "-i", *script],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=self.flash,
            env=os.environ | {"MICROPYPATH": ":.frozen", "HOME": str(self.flash)},  # no libraries, and no history
            start_new_session=True,  # Ctrl-C in the terminal is for fxhekm
        )
        self._spoke_at, self._tail = 0.0, b""
        if raw and self._process.stdin:
            self._process.stdin.write(b"\x01")

    def _soft_reset(self) -> bytes:
        if self._process.wait():
            raise self._fault(self._tail[-KEPT_BYTES:] + f" (exit status {self._process.returncode})".encode())
        self._stop()
        self._boot(raw=self._tail.endswith(_RAW_RESET))
        return b"MPY: soft reboot\r\n"

    def _stop(self) -> None:
        with self._process:
            self._process.kill()

    def _fault(self, words: bytes) -> DeviceError:
        text = " ".join(words.decode("ascii", "ignore").split())
        readable = "".join(letter for letter in text if letter.isprintable())
        return DeviceError(f"MicroPython stopped: {readable}. Mend that, or make the files again with `fxhekm build`.")


def create(firmware: Path, wiring: Wiring | None) -> MicroPythonMachine:
    """A board that holds the modules in the folder `firmware`."""
    return MicroPythonMachine(read_image(firmware))
