"""firmware/app compiled for this computer, as a `Machine`. It needs only the host's C compiler."""

import math
import shutil
import sys
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import cffi

from fxhekm.internals import DesignLike
from fxhekm.support import FIRMWARE, ToolchainError, compile_for_host
from fxhekm_codegen.headers import headers
from fxhekm_hil.ports.emulators.machine import Leads, Wiring

SLOT_BYTES = 2**18
PAGE_BYTES = 256
SPARE_BYTES = 6 * 2**16
SAMPLES_A_RUN = 250
_FOLDERS = [FIRMWARE / "core", FIRMWARE / "app", FIRMWARE / "boards" / "host"]


def build_for_host(design: DesignLike) -> Path:
    """The library that `HostMachine` loads, from the build cache."""
    # -O1 builds in half the time, and the serial link sets the pace anyway.
    return build_application(design, _FOLDERS[1:], ["-O1", "-fPIC", "-fvisibility=hidden"])


def build_application(design: DesignLike, folders: Sequence[Path], flags: Sequence[str]) -> Path:
    """The sources in `folders` as a shared library. The core takes most of the time, and serves every design."""
    core = _FOLDERS[0]
    objects = [compile_for_host(f"{file.stem}.o", [file], [core], ["-c", *flags]) for file in sorted(core.glob("*.c"))]
    sources = [source for folder in folders for source in sorted(folder.glob("*.c"))]
    name = "firmware.dll" if sys.platform == "win32" else "firmware.so"
    return compile_for_host(name, [*sources, *objects], [core, *folders], ["-shared", *flags], headers(design))


@cache
def interface_of(path: Path) -> Any:
    """The declarations of a port's header, for cffi."""
    ffi, header = cffi.FFI(), path.read_text(encoding="utf-8")
    ffi.cdef(header[header.index("typedef struct") : header.rindex("#endif")])
    return ffi


class HostMachine:
    """Its converters have the given resolution, and `flash` holds its two storage slots."""

    def __init__(self, firmware: Path, wiring: Wiring | None, adc_bits: int = 16, dac_bits: int = 16) -> None:
        self.flash = bytearray(b"\xff" * 2 * SLOT_BYTES)
        self._leads, self._adc_bits, self._dac_bits = Leads(wiring), adc_bits, dac_bits
        self._ffi = ffi = interface_of(_FOLDERS[-1] / "host.h")
        self._failure: BaseException | None = None
        # A library is loaded once for each path, and every board needs variables of its own.
        self._folder = tempfile.TemporaryDirectory(dir=firmware.parent, ignore_cleanup_errors=True)
        self._file = shutil.copy(firmware, self._folder.name)
        self._sent = ffi.new("uint8_t[]", 2**16)
        self._world = ffi.new("host_world *")
        self._parts = {"flash": ffi.from_buffer(self.flash), "spare": ffi.new("uint32_t[]", SPARE_BYTES // 4)}
        for name in ("restart", "reference", "error", "erase", "program"):
            signature = ffi.typeof(getattr(self._world, name))
            self._parts[name] = ffi.callback(signature, getattr(self, f"_{name}"), onerror=self._fail)
        sizes = {"slot_bytes": SLOT_BYTES, "spare_bytes": SPARE_BYTES, "adc_bits": adc_bits, "dac_bits": dac_bits}
        self._world[0] = self._parts | sizes
        self._boot()

    def run(self, received: bytes) -> bytes:
        samples = 1 if received else SAMPLES_A_RUN  # a reply should not wait for a batch
        count = self._library.host_run(received, len(received), self._sent, len(self._sent), samples)
        failure, self._failure = self._failure, None
        if failure:
            raise failure
        return bytes(self._ffi.buffer(self._sent, count))

    @property
    def idle(self) -> bool:
        return not self._library.host_sampling()

    def reset(self) -> None:
        self._ffi.dlclose(self._library)
        self._boot()

    def close(self) -> None:
        self._ffi.dlclose(self._library)
        self._folder.cleanup()

    def write_flash(self, address: int, contents: bytes) -> bool:
        """Every erase and every page ends here, where a subclass can make it fail."""
        self.flash[address : address + len(contents)] = contents
        return True

    def _boot(self) -> None:
        try:
            self._library = self._ffi.dlopen(self._file)
        except OSError as error:
            raise ToolchainError(f"The host build does not load: {error}. Run `fxhekm doctor`.") from error
        self._library.host_boot(self._world)

    def _fail(self, _kind: object, error: BaseException, _traceback: object) -> None:
        self._failure = self._failure or error

    def _restart(self) -> None:
        self._leads.restart()

    def _reference(self, x: Any, references: int) -> None:
        if self._leads.wiring:
            x[0:references] = [_convert(level, self._adc_bits) for level in self._leads.references()]

    def _error(self, y: Any, loudspeakers: int, e: Any, microphones: int) -> None:
        if self._leads.wiring:
            drives = [_convert(y[k] / 32768, self._dac_bits) / 32768 for k in range(loudspeakers)]
            e[0:microphones] = [_convert(level, self._adc_bits) for level in self._leads.errors(drives)]

    def _erase(self, slot: int) -> bool:
        return self.write_flash(slot * SLOT_BYTES, b"\xff" * SLOT_BYTES)

    def _program(self, slot: int, offset: int, page: Any) -> bool:
        address = slot * SLOT_BYTES + offset
        pairs = zip(self.flash[address : address + PAGE_BYTES], bytes(self._ffi.buffer(page, PAGE_BYTES)), strict=True)
        return self.write_flash(address, bytes(old & new for old, new in pairs))  # programming only clears bits


def _convert(value: float, bits: int) -> int:
    """To the nearest step, clipped, and left-justified in 16 bits."""
    steps = 1 << (bits - 1)
    return math.floor(min(max(value * steps + 0.5, -steps), steps - 1)) << (16 - bits)
