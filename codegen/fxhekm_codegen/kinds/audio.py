"""A computer with a sound card. Its firmware is compiled whenever the port opens, so there is nothing to build."""

from typing import NoReturn

from fxhekm.support import InputError


def build(*_: object) -> NoReturn:
    raise InputError(
        'With target.board = "audio" there is nothing to build or flash. Run `fxhekm hil --mode live --port '
        "audio:DEVICE`, or set target.board to a board."
    )


project = build
