"""`fxhekm identify`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

import fxhekm_hil
from fxhekm_cli.commands.hil import PLACES, PlantOption, PortOption
from fxhekm_cli.console import DesignArgument, ForceOption, JsonOption, finish, note, progress


def identify(
    design: DesignArgument,
    out: Annotated[Path | None, typer.Option(help="Write DESIGN again, with the measured paths and noise.")] = None,
    port: PortOption = "auto",
    seconds: Annotated[float, typer.Option(help="How long to record the noise, and to play the probe.")] = 5.0,
    level: Annotated[
        float | None, typer.Option(help="The probe, as a fraction of full scale. Default: found by trial, up to 0.25.")
    ] = None,
    least_fit_db: Annotated[float, typer.Option(help="Refuse a secondary path that fits worse than this.")] = 10.0,
    prompt: Annotated[bool, typer.Option(help="On a terminal, wait while you switch the noise on and off.")] = True,
    plant: PlantOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Measure the acoustic paths through the device's own converters."""
    from fxhekm_hil.measuring.identification import check_output

    with fxhekm_hil.connect(design, port, plant=plant, any_design=True) as device, ExitStack() as bar:
        if out:
            check_output(device.setup.design, out, force=force)
        advance = [bar.enter_context(progress("Measuring"))]

        def ask(request: str) -> None:
            bar.close()
            note(f"{request} Then press Enter.")
            sys.stdin.readline()
            advance[0] = bar.enter_context(progress("Measuring"))

        found = fxhekm_hil.identify(
            device,
            seconds=seconds,
            level=level,
            least_fit_db=least_fit_db,
            ask=ask if prompt and sys.stdin.isatty() else None,
            progress=lambda fraction: advance[0](fraction),
        )
    if out:
        found.save(out, force=force)
    summary, rate = found.summary(), device.info.sample_rate
    place = PLACES[device.backend].format(device.info.board)
    lines = [f"Measured through {place}, probing at {found.level:.3g} of full scale."]
    for name in ("primary", "secondary", "feedback"):
        path = summary[name]
        lines.append(
            f"{name.capitalize()}: {path['taps']} taps, peak at {1000 * path['peak_index'] / rate:.2f} ms, "
            f"{path['fit_db']:.1f} dB on held-out data."
            if path
            else "Feedback: none that can be heard."
        )
    lines.append(f"Wrote {out}. Next: `fxhekm design {out} --out tuned.toml`." if out else "Pass --out to keep it.")
    finish(summary | {"backend": device.backend, "out": out}, "\n".join(lines), as_json)
