"""`fxhekm paper`."""

from __future__ import annotations

import importlib.util
from pathlib import Path
from typing import Annotated

import typer

import fxhekm
from fxhekm.support import ToolchainError
from fxhekm_cli.console import ForceOption, JsonOption, WorkersOption, finish, note, progress


def paper(
    out: Annotated[Path, typer.Option(help="The folder for the figures and their data.", show_default=False)],
    only: Annotated[list[str] | None, typer.Option(help="Run this experiment alone. May be repeated.")] = None,
    trials: Annotated[int | None, typer.Option(help="Trials for each curve. Default: the paper's counts.")] = None,
    arithmetic: Annotated[str, typer.Option(help="float64, or the C core in float32 or fixed.")] = "float64",
    seed: Annotated[int, typer.Option(help="Another number gives other noise.")] = 0,
    workers: WorkersOption = None,
    picture: Annotated[str, typer.Option(help="The figures' format: png, svg or pdf.")] = "png",
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Reproduce the FXHEKM paper's figures and complexity table, and the experiments that it lacks."""
    from fxhekm.paper import reproduce

    with progress("Reproducing the paper") as advance:
        result = reproduce(
            out,
            only=only or (),
            trials=trials,
            arithmetic=arithmetic,
            seed=seed,
            workers=workers,
            picture=picture,
            measure=_instructions,
            force=force,
            progress=advance,
        )
    if result.unmeasured:
        note(f"note: the complexity table has no instruction counts: {result.unmeasured}")
    lines = [f"Wrote {len(result.files)} files to {out}."]
    lines += [
        f"{row['experiment']}, {row['curve']}: {row['diverged']} of {row['trials']} trials diverged."
        for row in result.curves
        if row["diverged"]
    ]
    finish(result.summary(), "\n".join(lines), as_json)


def _instructions(setup: fxhekm.Setup) -> float:
    if missing := [package for package in ("ziglang", "unicorn", "elftools") if not importlib.util.find_spec(package)]:
        raise ToolchainError(f"the emulator needs {', '.join(missing)}. Run `pip install 'fxhekm[firmware]'`.")
    from fxhekm_hil.cycles import measure_core

    return measure_core(setup).instructions
