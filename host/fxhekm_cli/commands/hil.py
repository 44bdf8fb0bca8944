"""`fxhekm hil`, and the options that every command with a device shares."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated

import typer

import fxhekm_hil
from fxhekm_cli.console import DesignArgument, JsonOption, finish, note, progress

PortOption = Annotated[
    str, typer.Option(help="auto, emulator, host, audio:DEVICE, replay:FILE, a serial port or a pyserial URL.")
]
PlantOption = Annotated[
    Path | None, typer.Option(help="A design whose plant and noise are wired to the emulator. Default: DESIGN's.")
]
FirmwareOption = Annotated[Path | None, typer.Option(help="The image for the emulator. Default: a new build.")]

INTERRUPTED = 130  # as a shell reports Ctrl-C
PLACES = {
    "board": "a {} board",
    "emulator": "the emulated {}",
    "host": "the host build",
    "audio": "the sound card",
    "remote": "{} firmware, over a URL",
    "replay": "a recording of {} firmware",
}


def hil(
    design: DesignArgument,
    port: PortOption = "auto",
    mode: Annotated[str, typer.Option(help="lockstep, selftest or live.")] = "lockstep",
    signals: Annotated[Path | None, typer.Option(help="Save x, d, y, e and w (.npz), even of a broken run.")] = None,
    plant: PlantOption = None,
    firmware: FirmwareOption = None,
    record: Annotated[Path | None, typer.Option(help="Save the serial exchange, for --port replay:FILE.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Run the firmware, and compare it with the simulation."""
    interruption = None
    try:
        with progress(f"Running {mode}") as advance:
            result = fxhekm_hil.run_hil(design, port, mode, advance, firmware, plant=plant, record=record)
    except (fxhekm_hil.RunInterruptedError, fxhekm_hil.RunCancelled) as error:
        result, interruption = error.partial, error
    if signals:
        result.signals.save(signals)
    if not interruption:
        finish(result.summary(), describe(result), as_json)
        return
    note(f"error: {interruption}" + (f" What had arrived is in {signals}." if signals else ""))
    try:
        finish(result.summary() | {"error": str(interruption)}, describe(result), as_json)
    except typer.Exit:
        raise typer.Exit(getattr(interruption, "exit_status", INTERRUPTED)) from None


def describe(result: fxhekm_hil.HilResult) -> str:
    lines = [
        "PASSED" if result.passed else f"FAILED: {result.failure}",
        f"{result.mode.capitalize()} on {PLACES[result.backend].format(result.info.board)}: {result.samples:,} samples"
        + (f", {result.retries} requests repeated." if result.retries and result.backend != "emulator" else "."),
    ]
    if result.compared and not result.mismatches:
        how = f"to {result.largest_difference:.1g} of the peak" if result.largest_difference else "bit for bit"
        lines.append(f"{result.compared:,} outputs match the simulation {how}.")
    if result.samples and result.status:
        first, *rest = result.levels.describe()
        simulated = f" Simulation: {result.simulated_db:.1f} dB." if math.isfinite(result.simulated_db) else ""
        lines += [first + simulated, *rest, describe_status(result.status)]
    return "\n".join([*lines, *(f"Caution: {caution}" for caution in result.cautions)])


def describe_status(status: fxhekm_hil.Status) -> str:
    text = (
        f"{status.gate_rate:.2%} of samples gated, {status.limited} limited, {status.saturations} saturations, "
        f"{status.trips} supervisor trips."
    )
    later = []
    if status.period_cycles:
        later.append(f"Clipped: {status.clipped_reference} reference and {status.clipped_error} error samples.")
    if status.relearnt:
        later.append(f"Paths learnt again {'once' if status.relearnt == 1 else f'{status.relearnt} times'}.")
    if later:
        text += f"\n{' '.join(later)}"
    if status.load:
        text += (
            f"\nCycles a sample: {status.mean_cycles:.0f} mean, {status.worst_cycles} worst, of "
            f"{status.period_cycles} ({status.load:.0%}); {status.overruns} overruns."
        )
    return text
