"""`fxhekm flash`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import fxhekm_hil
from fxhekm_cli.console import ForceOption, JsonOption, finish, progress


def flash(
    design: Annotated[Path | None, typer.Argument(metavar="DESIGN", help="The design file.")] = None,
    image: Annotated[
        Path | None, typer.Option(help="A firmware.bin, or a folder of MicroPython modules. Default: a new build.")
    ] = None,
    board: Annotated[str | None, typer.Option(help="Without a design: the board that the image is for.")] = None,
    baud: Annotated[int | None, typer.Option(help="Without a design: the rate that the image was built for.")] = None,
    probe: Annotated[str | None, typer.Option(help="Part of the debug probe's id.")] = None,
    drive: Annotated[str | None, typer.Option(help="Copy to the board's USB drive: its folder, or auto.")] = None,
    port: Annotated[str, typer.Option(help="The board's serial port.")] = "auto",
    handshake: Annotated[bool, typer.Option(help="Check that the new firmware answers.")] = True,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Program the board, and check that it answers."""
    with progress("Flashing") as advance:
        flashed = fxhekm_hil.flash(
            design,
            image=image,
            board=board,
            baud=baud,
            probe=probe,
            drive=drive,
            port=port,
            handshake=handshake,
            force=force,
            progress=advance,
        )
    finish(flashed.summary(), describe(flashed), as_json)


def describe(flashed: fxhekm_hil.Flashed) -> str:
    checked = "and verified them" if flashed.verified else "without reading them back"
    text = f"Wrote {flashed.size_bytes:,} bytes to {flashed.board} ({flashed.method} {flashed.through}) {checked}."
    return f"{text}\nIt answers on {flashed.port}, with design {flashed.info.built_hash}." if flashed.info else text
