"""A board's USB drive, which programs whatever image is copied to it."""

import ctypes
import fnmatch
import glob
import os
import string
import sys
import time
from contextlib import suppress
from pathlib import Path

from fxhekm.support import DeviceError, InputError
from fxhekm_codegen import Board

MOUNT_POINTS = ("/media/*", "/media/*/*", "/run/media/*/*", "/mnt/*", "/Volumes/*")
PROGRAMMING_S = 8.0
POLL_S = 0.1
FAILURE_REPORT = "FAIL.TXT"


def attached(board: Board) -> list[Path]:
    """The mounted drives that bear this board's label and marker file."""
    return sorted(
        folder
        for folder, label in _volumes().items()
        if any(fnmatch.fnmatch(label.upper(), pattern) for pattern in board.flashing.drive_labels)
        and _is_marked(folder, board)
    )


def choose(board: Board, wanted: str) -> Path:
    """The folder `wanted`, or for "auto" the one drive of this board."""
    if not board.flashing.drive_marker:
        raise InputError(f"{board.name} has no USB drive. Flash it through a probe.")
    if wanted != "auto":
        if not _is_marked(Path(wanted), board):
            raise DeviceError(
                f"{wanted} is not the board's drive: it holds no {board.flashing.drive_marker}. "
                "Give the folder where the drive is mounted, or `--drive auto`."
            )
        return Path(wanted)
    found = attached(board)
    if not found:
        how = board.flashing.drive_hint or "Plug the board in"
        raise DeviceError(f"No drive of a {board.title} is mounted. {how} and mount it, or name its folder.")
    if len(found) > 1:
        raise DeviceError(f"Several boards' drives are mounted: {', '.join(map(str, found))}. Choose one with --drive.")
    return found[0]


def copy(data: bytes, file: Path) -> None:
    """Write `file`, and wait for the board to take it. The drive is not a real one, so there is no renaming."""
    try:
        with file.open("wb") as stream:
            stream.write(data)
            stream.flush()
            with suppress(OSError):  # a board that has the whole image may leave the USB at once
                os.fsync(stream.fileno())
    except PermissionError as error:
        raise DeviceError(f"Permission to write {file} is denied. Mount the drive as your own user.") from error
    except OSError as error:
        raise DeviceError(f"Cannot write {file}: {error.strerror}. Unplug the board, and plug it in again.") from error
    # The board remounts its drive when it is done, without the file. Some systems keep showing it.
    deadline = time.monotonic() + PROGRAMMING_S
    while os.path.exists(file) and time.monotonic() < deadline:  # noqa: PTH110 (Path.exists raises as a drive leaves)
        time.sleep(POLL_S)
    with suppress(OSError):
        report = file.with_name(FAILURE_REPORT).read_text(errors="replace").strip()
        raise DeviceError(f"The board refused the image: {report[:200]} Plug it in again and retry, or use a probe.")


def _is_marked(folder: Path, board: Board) -> bool:
    try:
        return any(entry.name.upper() == board.flashing.drive_marker for entry in folder.iterdir())
    except OSError:
        return False


def _volumes() -> dict[Path, str]:
    """The label of each mounted drive."""
    if sys.platform == "win32":
        labels, label = {}, ctypes.create_unicode_buffer(261)
        for root in (f"{letter}:\\" for letter in string.ascii_uppercase[2:]):
            if ctypes.windll.kernel32.GetVolumeInformationW(root, label, len(label), None, None, None, None, 0):
                labels[Path(root)] = label.value
        return labels
    return {Path(name): Path(name).name for pattern in MOUNT_POINTS for name in glob.glob(pattern)}  # noqa: PTH207
