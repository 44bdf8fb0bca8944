"""`fxhekm sweep`."""

from __future__ import annotations

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import fxhekm
from fxhekm.support import InputError, check_unedited
from fxhekm_cli.console import DesignArgument, ForceOption, JsonOption, WorkersOption, finish, progress

SHOWN_ROWS = 60
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"


def sweep(
    design: DesignArgument,
    settings: Annotated[
        list[str],
        typer.Option(
            "--set", metavar="KEY=VALUES", help="controller.taps=32,64 or controller.rho=0.01:1:5:log. Repeatable."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The folder for the table, the plot and the finished points.")] = Path(
        "sweep"
    ),
    trials: Annotated[int, typer.Option(help="Runs to average at each point.")] = 1,
    workers: WorkersOption = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler to run on.")] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Simulate every combination of some design keys. Run it again to resume."""
    grid = dict(map(_setting, settings))
    if len(grid) < len(settings):
        raise InputError("A key is set twice. Give all its values in one --set.")
    if not force:
        check_unedited(out, ("sweep.csv", "sweep.png"))
    with progress("Sweeping") as advance:
        result = fxhekm.sweep(
            design, grid, trials=trials, folder=out, workers=workers, scheduler=scheduler, progress=advance
        )
    table, plot = result.save(out, force=force)
    summary = {"rows": result.rows, "best": result.best, "resumed": result.resumed, "table": table, "plot": plot}
    ending = f"Points: {len(result.rows)}, of which {result.resumed} were already done. Wrote {table} and {plot}."
    finish(summary, f"{_table(result)}\n{ending}", as_json)


def _setting(text: str) -> tuple[str, list[Any]]:
    key, _, values = (part.strip() for part in text.partition("="))
    if not key or not values:
        raise InputError(f"--set {text} gives no values. Write it as --set controller.taps=32,64,128.")
    if span := re.fullmatch(rf"({_NUMBER}):({_NUMBER}):(\d{{1,9}})(:log)?", values):
        return key, _span(*span.groups())
    with suppress(ValueError, RecursionError):
        return key, tomllib.loads(f"values = [{values}]")["values"]
    return key, [_value(word.strip()) for word in values.split(",")]


def _value(word: str) -> Any:
    """Words need no quotes, which a shell would take off."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {word}")["value"]
    return float(word) if re.fullmatch(_NUMBER, word) else word


def _span(first: str, last: str, count: str, log: str | None) -> list[Any]:
    import numpy as np

    from fxhekm.internals import MAX_POINTS

    if not 1 <= int(count) <= MAX_POINTS or (log and not min(float(first), float(last)) > 0):
        raise InputError(f"A range needs from 1 to {MAX_POINTS:,} values, and a log range needs both ends above 0.")
    values = [float(f"{v:.6g}") for v in (np.geomspace if log else np.linspace)(float(first), float(last), int(count))]
    return [int(value) for value in values] if all(value.is_integer() for value in values) else values


def _table(result: fxhekm.Sweep) -> str:
    best, lines = result.best, [[*result.keys, "reduction (dB)", "final ANR (dB)", ""]]
    for row in result.rows[:SHOWN_ROWS]:
        figures = [f"{row[name]:.1f}" if name in row else "" for name in ("reduction_db", "final_anr_db")]
        remarks = ["best"] * (row is best) + [row["failure"]] * bool(row["failure"])
        lines.append([*(str(row[key])[:40] for key in result.keys), *figures, "; ".join(remarks)])
    widths = [*(max(len(line[k]) for line in lines) for k in range(len(lines[0]) - 1)), 0]
    text = "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)
    return text + "\n..." * (len(result.rows) > SHOWN_ROWS)
