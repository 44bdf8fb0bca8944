"""Programming a board, and checking that it then answers.

The module named after the board's `kind` does the programming, with `program(image, board, route) -> Flashed`.
"""

import importlib
import os
from collections.abc import Callable
from pathlib import Path

from fxhekm import prepare
from fxhekm.internals import DesignLike
from fxhekm.support import InputError
from fxhekm_codegen import build, load_board
from fxhekm_hil.flashing.handshake import shake_hands
from fxhekm_hil.flashing.route import Flashed, Route
from fxhekm_hil.ports.audio.address import PREFIX as AUDIO

__all__ = ["Flashed", "flash"]


def flash(
    design: DesignLike | None = None,
    *,
    image: str | os.PathLike[str] | None = None,
    board: str | None = None,
    baud: int | None = None,
    probe: str | None = None,
    drive: str | os.PathLike[str] | None = None,
    port: str = "auto",
    handshake: bool = True,
    force: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Flashed:
    """Program a board with `image`, or else with a build of `design`. docs/guides/firmware.md has the arguments."""
    if probe is not None and drive is not None:
        raise InputError("A probe and a drive are two ways to flash. Give only one.")
    if port in ("emulator", "host"):
        raise InputError(f"The {port} needs no flashing. Run `fxhekm hil --port {port}`.")
    if port.startswith(AUDIO) or board == "audio":
        raise InputError("A sound card needs no flashing. Run `fxhekm hil --mode live --port audio:DEVICE`.")
    if design is not None:
        if board or baud:
            raise InputError("The design names its own board and baud rate, under [target]. Leave those options out.")
        setup = prepare(design)
        target = setup.design.tables.target
        image, board, baud = image or build(setup).image, target.board, target.baud
        expected = setup.core.hash
    elif image is None or board is None:
        raise InputError("Nothing to flash. Give a design file, or both --image and --board.")
    else:
        expected = None
    if not os.path.exists(image):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        raise InputError(f"The image {image} does not exist. `fxhekm build` makes one.")
    if baud is not None and baud <= 0:
        raise InputError(f"The baud rate should be positive, but is {baud}.")
    description = load_board(board)
    route = Route(probe, None if drive is None else os.fspath(drive), port, force, progress or (lambda _: None))
    programmer = importlib.import_module(f"{__name__}.{description.kind}")
    flashed: Flashed = programmer.program(Path(image), description, route)
    return shake_hands(description, flashed, port, baud, expected) if handshake else flashed
