"""`fxhekm design`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import fxhekm
from fxhekm_cli import console
from fxhekm_cli.console import DesignArgument, ForceOption, JsonOption, WorkersOption


def design(
    design: DesignArgument,
    out: Annotated[Path, typer.Option(help="The complete design file to write.", show_default=False)],
    workers: WorkersOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Tune what a design leaves open, and write a complete design file."""
    from fxhekm.internals import check_destination

    setup = fxhekm.prepare(design)
    check_destination(setup.design, out, force=force)
    with console.progress("Tuning") as advance:
        tuning = fxhekm.tune(setup, workers=workers, progress=advance)
    tuning.save(out, force=force)
    short = tuning.feasibility.shortfall(tuning.simulation)
    cautions = [*tuning.feasibility.cautions, *tuning.simulation.cautions, *filter(None, [short])]
    for caution in cautions:
        console.note(f"warning: {caution}")
    console.finish(tuning.summary() | {"cautions": cautions, "out": out}, _describe(tuning, out), as_json)


def _describe(tuning: fxhekm.Tuning, out: Path) -> str:
    settings = [f"{key} = {console.shown(choice.value)}" for key, choice in tuning.choices.items()]
    width = max(map(len, settings), default=0)
    lines = [f"{text:{width}}  {c.reason}" for text, c in zip(settings, tuning.choices.values(), strict=True)]
    lines = [*(lines or ["The design leaves nothing open. Delete the values that should be tuned."]), ""]
    if tuning.ordeals_db:
        lines.append("In the search, leaving out what only the error microphone hears, the noise fell:")
    lines += [f"  with {name}, by {db:z.1f} dB" for name, db in tuning.ordeals_db.items()]
    lines += ["On the design's own run:", *tuning.simulation.describe(), "", *tuning.feasibility.describe()]
    if tuning.load:
        lines.append(f"Predicted load: {tuning.load}.")
    return "\n".join([*lines, f"Wrote {out}.", "PASSED" if tuning.passed else f"FAILED: {tuning.failure}"])
