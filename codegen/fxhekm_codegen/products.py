"""`generate` and `build`, for a board of any kind."""

import importlib
import logging
import os
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from fxhekm import Setup, prepare
from fxhekm.boards import Board as Board
from fxhekm.boards import load_board as load_board
from fxhekm.internals import DesignLike, check_deadline
from fxhekm.support import InputError, write_generated
from fxhekm_codegen.firmware import Firmware
from fxhekm_codegen.library import library

log = logging.getLogger("fxhekm.codegen")

MAX_BAUD_ERROR = 0.02  # a UART tolerates about 3.3 %, which the two ends' clocks must share


def generate(
    design: DesignLike, out: str | os.PathLike[str], *, layout: str | None = None, force: bool = False
) -> list[Path]:
    """Write the design's headers, and a project that builds them, into `out`. Returns the files.

    With a `layout`, "arduino" or "cmake", it is a library for the user's own project instead.
    Unless `force` is set, nothing is written if that would overwrite something that the user wrote or edited.
    """
    setup = prepare(design)
    board = _board_for(setup)
    files = _kind(board).project(setup, board) if layout is None else library(setup, board, layout)
    if layout and not board.layout:
        log.warning(
            "The design is for %s, whose delay and speed may not be your board's. Describe yours in [target], "
            'starting from board = "library".',
            board.name,
        )
    # Arduino compiles all that is in src, even what another version or another layout left there.
    return write_generated(_folder(out), files, force=force, tidy="src" if layout or board.layout else None)


def build(
    design: DesignLike, out: str | os.PathLike[str] | None = None, *, compiler: str = "zig", force: bool = False
) -> Firmware:
    """Build the firmware for the design's board, in `out` or else in the cache. `compiler` is "zig" or "gcc".

    A design that misses its deadline, or does not fit in memory, is refused.
    """
    setup = prepare(design)
    board = _board_for(setup)
    folder = None if out is None else _folder(out)
    load = check_deadline(setup)
    firmware: Firmware = _kind(board).build(setup, board, compiler)
    if load:
        firmware = replace(firmware, load=load.fraction, most_taps=load.most_taps)
    if folder is None:
        return firmware
    built = firmware.image.parent
    files = {path.relative_to(built).as_posix(): path.read_bytes() for path in built.rglob("*") if path.is_file()}
    write_generated(folder, files, force=force)
    moved: dict[str, Any] = {
        key: folder / path.relative_to(built) for key, path in vars(firmware).items() if isinstance(path, Path)
    }
    return replace(firmware, **moved)


def _kind(board: Board) -> ModuleType:
    return importlib.import_module(f"fxhekm_codegen.kinds.{board.kind}")


def _folder(out: str | os.PathLike[str]) -> Path:
    try:
        os.scandir(out).close()
    except FileNotFoundError:
        pass
    except OSError as error:
        raise InputError(f"Cannot write into {out}: {error.strerror}. Give another folder.") from error
    return Path(out)


def _board_for(setup: Setup) -> Board:
    """The design's board, if it offers what the design asks for."""
    target = setup.design.tables.target
    board = target.description
    if setup.arithmetic not in board.arithmetics:
        offered = " or ".join(f'"{name}"' for name in board.arithmetics)
        raise InputError(f"{board.name} cannot run {setup.arithmetic}. Set controller.arithmetic to {offered}.")
    baud = target.baud or board.baud
    if board.max_baud and baud > board.max_baud:
        raise InputError(
            f"{board.name} goes up to {board.max_baud} baud. Lower target.baud, or leave it out for {board.baud}."
        )
    if board.baud_clock_hz:
        made = board.baud_clock_hz / round(board.baud_clock_hz / baud)
        if abs(made / baud - 1) > MAX_BAUD_ERROR:
            raise InputError(
                f"{board.name} cannot make {baud} baud: the nearest is {made:.0f}. "
                f"Set target.baud to that, or leave it out for {board.baud}."
            )
    return board
