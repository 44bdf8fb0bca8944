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
from fxhekm_cli.watch import Watch, coloured, state_of

JSON_SECONDS = 1.0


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

    seconds = JSON_SECONDS if as_json and seconds is None else seconds
    with fxhekm_hil.connect(design, port, plant=plant, any_design=True) as device:
        info = device.info
        if info.design_hash != device.setup.core.hash:
            note(f"note: The device runs other values ({info.design_hash}) than {design}.")
        recording = fxhekm_hil.Recording(record_seconds, info.sample_rate) if out else None
        watch = Watch(f"Live on {PLACES[device.backend].format(info.board)}")
        start = start or bool(device.wiring) or device.backend == "audio"  # neither runs before we connect
        readings = fxhekm_hil.monitor(device, seconds, start=start, recording=recording)
        last = None
        try:
            with suppress(KeyboardInterrupt), closing(readings), Live(console=console.err, transient=True) as view:
                for last in readings:
                    watch.add(last)
                    if console.err.is_terminal:
                        view.update(coloured(_describe(watch, last, console.err.encoding)))
                    elif not as_json:
                        console.out.print(_line(last))
        finally:  # what was heard before an unplug may be what explains it
            if out and recording and recording.samples:
                recording.save(out)
    if last is None:
        return
    summary = last.summary() | {"backend": device.backend} | device.port_summary()
    text = _describe(watch, last, console.out.encoding)
    if recording:
        summary |= {"recorded": recording.samples, "gaps": recording.gaps}
        text += f"\nRecorded {recording.samples:,} samples, with {recording.gaps} gaps, in {out}."
    finish({"passed": not (last.status.overruns or last.status.dead)} | summary, text, as_json)


def _describe(watch: Watch, reading: fxhekm_hil.Reading, encoding: str) -> str:
    return f"{watch.text(reading, encoding)}\n{describe_status(reading.status)}"


def _line(reading: fxhekm_hil.Reading) -> str:
    reduction = "" if reading.reduction_db is None else f"  reduction {reading.reduction_db:5.1f} dB"
    return f"{reading.seconds:8.2f} s  error {reading.error_db:6.1f} dBFS{reduction}  {state_of(reading.status)}"
