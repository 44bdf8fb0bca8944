"""Boards whose program is the user's own. Their vendor's tools compile it, so all that is built here is the library."""

from fxhekm import Setup
from fxhekm.boards import Board
from fxhekm.support import InputError
from fxhekm_codegen.firmware import Firmware, cached_files
from fxhekm_codegen.library import library

IMAGE = "fxhekm"  # Arduino and ESP-IDF know a library by the name of its folder


def project(setup: Setup, board: Board) -> dict[str, str | bytes]:
    """The library, in the board's usual layout."""
    return library(setup, board, str(board.layout))


def build(setup: Setup, board: Board, compiler: str) -> Firmware:
    """The image is a folder that holds the same files."""
    if compiler != "zig":
        raise InputError(f"Your own tools compile for {board.name}, so {compiler} is of no use. Leave --compiler out.")
    return Firmware(board, cached_files(IMAGE, project(setup, board)), None, None)
