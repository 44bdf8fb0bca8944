"""Boards that run the library inside a program of the user's, whose own tools upload it."""

from typing import NoReturn

from fxhekm.support import InputError
from fxhekm_codegen import Board


def program(_image: object, board: Board, _route: object) -> NoReturn:
    raise InputError(
        f"fxhekm cannot program {board.name}, which runs a program of yours. Run `fxhekm generate`, and upload with "
        "your own tools."
    )
