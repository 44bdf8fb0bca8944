"""`fxhekm simulate`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import fxhekm
from fxhekm_cli.console import DesignArgument, ForceOption, JsonOption, WorkersOption, finish, progress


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
    with progress("Simulating") as advance:
        result = fxhekm.simulate(design, arithmetic=arithmetic, trials=trials, workers=workers, progress=advance)
    if signals:
        result.signals.save(signals)
    if wav:
        fxhekm.save_wavs(result.signals, wav, force=force)
    finish(result.summary(), describe(result), as_json)


def describe(result: fxhekm.Simulation) -> str:
    counters, samples = result.counters, result.trials * len(result.anr_db)
    return (
        f"{'PASSED' if result.passed else f'FAILED: {result.failure}'}\n"
        f"Reduction in the second half: {result.reduction_db:.1f} dB. Final ANR: {result.final_anr_db:.1f} dB.\n"
        f"{result.setup.controller.taps} taps in {result.setup.arithmetic}, {result.trials} "
        f"trial{'s' * (result.trials > 1)}: {counters['gated'] / samples:.2%} of samples gated, "
        f"{counters['limited']} limited, {counters['saturations']} saturations, {counters['trips']} supervisor trips."
    )
