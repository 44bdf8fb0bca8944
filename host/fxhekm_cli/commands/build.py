"""`fxhekm build`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import fxhekm_codegen
from fxhekm_cli.console import DesignArgument, ForceOption, JsonOption, finish, progress


def build(
    design: DesignArgument,
    out: Annotated[Path, typer.Option(help="The folder for the firmware.")] = Path("fxhekm-out"),
    compiler: Annotated[str, typer.Option(help="zig, or gcc for arm-none-eabi-gcc.")] = "zig",
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Build the firmware image for the design's board."""
    with progress("Building"):
        firmware = fxhekm_codegen.build(design, out, compiler=compiler, force=force)
    finish(firmware.summary(), describe(firmware), as_json)


def describe(firmware: fxhekm_codegen.Firmware) -> str:
    memory = firmware.board.memory
    if firmware.flash_bytes is None:
        lines = [f"Wrote the library {firmware.image} for {firmware.board.name}. Compile it with your own program."]
    else:
        lines = [f"Built {firmware.uf2 or firmware.image} for {firmware.board.name}."]
        lines.append(_use("Flash", firmware.flash_bytes, memory.flash_bytes if memory else None))
    if firmware.ram_bytes is not None:
        lines.append(_use("RAM", firmware.ram_bytes, memory.ram_bytes if memory else None))
    if firmware.load is not None:
        lines.append(f"Load:  {firmware.load:.0%} of a sample period (modelled); {firmware.most_taps} taps would fit")
    return "\n".join(lines)


def _use(name: str, used: int, limit: int | None) -> str:
    share = f" of {limit / 1024:.0f} KiB ({used / limit:.1%})" if limit else ""
    return f"{name + ':':7}{used / 1024:.1f} KiB{share}"
