"""`fxhekm simulate`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import fxhekm
from fxhekm.support import check_writable
from fxhekm_cli.console import DesignArgument, ForceOption, JsonOption, WorkersOption, finish, note, progress

LIMITS = {
    "causality": "causality",
    "coherence": "coherence",
    "length": "the filter's length",
    "rate": "the rate",
    "loudspeaker": "the loudspeaker",
    "board": "the board",
}


def simulate(
    design: DesignArgument,
    arithmetic: Annotated[str | None, typer.Option(help="fixed, float32 or float64. Default: the design's.")] = None,
    trials: Annotated[int, typer.Option(help="How many runs to average, each with other noise.")] = 1,
    workers: WorkersOption = None,
    signals: Annotated[Path | None, typer.Option(help="Save x, d, y, e and w of the first trial (.npz).")] = None,
    wav: Annotated[Path | None, typer.Option(help="A folder for before.wav and after.wav.")] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run the controller against the simulated plant."""
    for path in filter(None, (signals, wav and wav / "before.wav")):
        check_writable(path)
    with progress("Simulating") as advance:
        result = fxhekm.simulate(design, arithmetic=arithmetic, trials=trials, workers=workers, progress=advance)
    if signals:
        result.signals.save(signals)
    if wav:
        fxhekm.save_wavs(result.signals, wav, force=force)
    summary = reviewed(result, fxhekm.assess(result.setup))
    warn(summary)
    finish(summary, "\n".join([verdict(summary), *describe(result)]), as_json)


def reviewed(run: fxhekm.Simulation, limits: fxhekm.Feasibility) -> dict[str, Any]:
    """A run's figures beside its design's limits, as every command that simulates gives them."""
    cause = f"; what limits it is {LIMITS[limits.limit]}" if limits.obstacles and limits.limit else ""
    return (
        run.summary()
        | limits.summary()
        | {"failure": run.failure and run.failure + cause, "cautions": [*limits.cautions, *run.cautions]}
    )


def warn(summary: dict[str, Any]) -> None:
    for remark in (*summary["obstacles"], *summary["cautions"]):
        note(f"warning: {remark}")


def verdict(summary: dict[str, Any]) -> str:
    return "PASSED" if summary["passed"] else f"FAILED: {summary['failure']}"


def describe(result: fxhekm.Simulation) -> list[str]:
    counters, controller = result.counters, result.setup.controller
    gated = counters["gated"] * controller.decimation / (result.trials * result.signals.e.size)
    return [
        *result.describe(),
        f"{controller.taps} taps in {result.setup.arithmetic}, {result.trials} trial{'s' * (result.trials > 1)}: "
        f"{gated:.2%} of samples gated, {counters['limited']} limited, {counters['saturations']} saturations, "
        f"{counters['trips']} supervisor trips. Final ANR: {result.final_anr_db:.1f} dB.",
    ]
