"""`fxhekm monitor`."""

from __future__ import annotations

from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated

import typer

import fxhekm_hil
from fxhekm_cli import console
from fxhekm_cli.commands.hil import PLACES, PlantOption, PortOption, describe_status
from fxhekm_cli.console import DesignArgument, JsonOption, finish, note

JSON_SECONDS = 1.0
BAR_WIDTH = 40
BAR_SPAN_DB = 80


def monitor(
    design: DesignArgument,
    port: PortOption = "auto",
    seconds: Annotated[
        float | None, typer.Option(help="How long to watch. Default: until Ctrl-C; 1 with --json.")
    ] = None,
    start: Annotated[bool, typer.Option("--start", help="Start a stopped board in live mode, for this watch.")] = False,
    out: Annotated[Path | None, typer.Option(help="Record both microphones and the output (.npz).")] = None,
    record_seconds: Annotated[float, typer.Option(help="The most that --out keeps.")] = 60.0,
    plant: PlantOption = None,
    as_json: JsonOption = False,
) -> None:
    """Watch a device cancel noise."""
    from rich.live import Live
    from rich.text import Text

    seconds = JSON_SECONDS if as_json and seconds is None else seconds
    with fxhekm_hil.connect(design, port, plant=plant, any_design=True) as device:
        info = device.info
        if info.design_hash != device.setup.core.hash:
            note(f"note: The device runs other values ({info.design_hash}) than {design}.")
        recording = fxhekm_hil.Recording(record_seconds, info.sample_rate) if out else None
        title = f"Live on {PLACES[device.backend].format(info.board)}"
        readings = fxhekm_hil.monitor(device, seconds, start=start or bool(device.wiring), recording=recording)
        last = None
        try:
            with suppress(KeyboardInterrupt), closing(readings), Live(console=console.err, transient=True) as view:
                for last in readings:
                    if console.err.is_terminal:
                        view.update(Text(_describe(title, last)))
                    elif not as_json:
                        console.out.print(f"{last.seconds:8.2f} s  error {last.error_db:6.1f} dBFS")
        finally:  # what was heard before an unplug may be what explains it
            if out and recording and recording.samples:
                recording.save(out)
    if last is None:
        return
    summary = vars(last) | {"status": last.status.summary(), "backend": device.backend}
    text = _describe(title, last)
    if recording:
        summary |= {"recorded": recording.samples, "gaps": recording.gaps}
        text += f"\nRecorded {recording.samples:,} samples, with {recording.gaps} gaps, in {out}."
    finish({"passed": not last.status.overruns} | summary, text, as_json)


def _describe(title: str, reading: fxhekm_hil.Reading) -> str:
    status = reading.status
    state = "MUTED by the supervisor" if status.muted else "running" if status.mode == "live" else status.stop_reason
    lines = [f"{title}: {state}, {reading.seconds:.1f} s"]
    for name in ("reference", "output", "error"):
        if (level := getattr(reading, f"{name}_db")) is not None:
            bar = "#" * round(BAR_WIDTH * max(1 + level / BAR_SPAN_DB, 0))
            lines.append(f"{name:<10}{level:7.1f} dBFS |{bar:<{BAR_WIDTH}}|")
    return "\n".join([*lines, describe_status(status)])
