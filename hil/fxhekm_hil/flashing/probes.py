"""Programming through a debug probe, with pyOCD."""

import errno
import importlib.util
import logging
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from typing import Any

from fxhekm.support import DeviceError, ToolchainError
from fxhekm_codegen import Board
from fxhekm_hil.ports.connection import attached_ports
from fxhekm_hil.wire.link import SOUND_ST_LINK, ST_LINK_ON_MACOS

log = logging.getLogger("fxhekm.hil")

# Erasing by sector leaves the saved calibration alone. No pyocd.yaml in the current folder may change that.
_OPTIONS = {"chip_erase": "sector", "no_config": True, "resume_on_disconnect": True}
_PERMISSION = (
    "Permission to open the debug probe is denied. On Linux, add a udev rule for it (see docs/guides/firmware.md), "
    "and plug it in again."
)


class NoProbeError(DeviceError):
    """No probe can be used, so the board's drive is worth a try."""


def choose(board: Board, wanted: str | None) -> Any:
    """The one attached probe, or the one whose id contains `wanted`."""
    if not board.flashing.pyocd_target:
        raise NoProbeError(f"{board.name} cannot be programmed through a probe.")
    if not importlib.util.find_spec("pyocd"):
        raise ToolchainError("Flashing through a probe needs pyOCD. Run `pip install 'fxhekm[firmware]'`.")
    from pyocd.core.helpers import ConnectHelper

    with _explained() as complaints:
        probes = ConnectHelper.get_all_connected_probes(blocking=False, print_wait_message=False)
        # pyOCD leaves out a probe that it may not open, and only logs why.
        denied = any("udev" in record.getMessage() for record in complaints)
    matching = [probe for probe in probes if (wanted or "").lower() in probe.unique_id.lower()]
    if len(matching) == 1:
        return matching[0]
    listed = ", ".join(f"{probe.unique_id} ({probe.description})" for probe in matching or probes)
    if matching:
        raise DeviceError(f"Several debug probes are plugged in: {listed}. Choose one with --probe ID.")
    if denied:
        raise NoProbeError(_PERMISSION)
    if probes:
        raise DeviceError(f"No probe's id contains '{wanted}'. Choose from: {listed}.")
    if ports := attached_ports(board):
        cause = "Install the probe's USB driver" if sys.platform == "win32" else "Check your access to its USB device"
        raise NoProbeError(f"A board is plugged in ({ports[0]}), but pyOCD finds no probe on it. {cause}.")
    how = f" {hint}, to flash it without one." if (hint := board.flashing.drive_hint) else ""
    raise NoProbeError(f"No debug probe was found. Plug in the {board.title}, with a cable that carries data.{how}")


def write(probe: Any, board: Board, image: bytes, progress: Callable[[float], None]) -> None:
    """Program `image`, read it back, and reset the board into it."""
    from pyocd.core.session import Session
    from pyocd.flash.loader import FlashLoader

    start = board.bare_memory.flash_start
    with _explained(), Session(probe, options=_OPTIONS, target_override=board.flashing.pyocd_target) as session:
        _warn_of_old_firmware(probe)
        target: Any = session.target
        if (chip := board.flashing.chip_id) and (found := target.read32(chip.address) & chip.mask) != chip.value:
            raise DeviceError(
                f"The chip on probe {probe.unique_id} has the id {found:#x}, but a {board.title} has {chip.value:#x}. "
                "Nothing was written. Plug in that board, or change target.board."
            )
        target.reset_and_halt()  # silences the output, and stops the DMA from writing over pyOCD's buffers
        for address, word in board.flashing.halt_writes:  # or these do, where that resets only the processor
            target.write32(address, word)
        loader = FlashLoader(session, progress=lambda fraction: progress(min(fraction, 1.0)))
        loader.add_data(start, image)
        loader.commit()
        target.reset_and_halt()  # empties the chip's flash cache and pyOCD's, so that the flash itself is read
        stored = bytes(target.read_memory_block8(start, len(image)))
        if stored != image:
            offset = next(at for at, (got, wanted) in enumerate(zip(stored, image, strict=True)) if got != wanted)
            raise DeviceError(
                f"Verification failed: the flash at {start + offset:#010x} holds {stored[offset]:#04x}, not "
                f"{image[offset]:#04x}. Check the board's power and its write protection, and flash it again."
            )
        target.reset()


def _warn_of_old_firmware(probe: Any) -> None:
    """pyOCD knows the version of an open ST-LINK, but only its private `_link` tells it."""
    version = re.match(r"V2J(\d+)\w*", getattr(getattr(probe, "_link", None), "version_str", None) or "")
    if sys.platform == "darwin" and version and int(version[1]) < SOUND_ST_LINK:
        log.warning("This ST-LINK's firmware is %s. %s", version[0], ST_LINK_ON_MACOS)


@contextmanager
def _explained() -> Iterator[list[logging.LogRecord]]:
    """Collect pyOCD's warnings, and turn its errors into ours."""
    from pyocd.core.exceptions import Error

    logger, warnings = logging.getLogger("pyocd"), BufferingHandler(capacity=10_000)
    warnings.setLevel(logging.WARNING)
    logger.addHandler(warnings)
    try:
        yield warnings.buffer
    except (Error, OSError) as error:  # libusb's errors are OSErrors
        number = getattr(error, "errno", None) or getattr(error.__cause__, "errno", None)
        if number == errno.EBUSY or (number == errno.EACCES and sys.platform != "linux"):
            raise DeviceError("Another program is using the debug probe. Close the debugger or IDE.") from error
        if number in (errno.EACCES, errno.EPERM):
            raise DeviceError(_PERMISSION) from error
        raise DeviceError(
            f"pyOCD could not program the board: {error}. Check its power and the jumpers or wires to the probe, "
            "or try `--drive auto`."
        ) from error
    finally:
        logger.removeHandler(warnings)
