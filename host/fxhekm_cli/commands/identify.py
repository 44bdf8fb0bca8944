"""`fxhekm identify`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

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
    plot: Annotated[
        Path | None, typer.Option(help="Draw the paths and the coherence (.png, .svg or .pdf). Default: beside --out.")
    ] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Measure the acoustic paths through the device's own converters."""
    from fxhekm.support import SUFFIXES, InputError, check_unedited, render, write_generated
    from fxhekm_hil.measuring.identification import check_output

    plot = plot or (out and out.parent / f"{out.stem}-paths.png")
    if plot and plot.suffix.lower() not in SUFFIXES:
        raise InputError(f"Cannot draw to {plot}: end the name with one of {', '.join(SUFFIXES)}.")
    if plot and not force:
        check_unedited(plot.parent, [plot.name])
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
    if plot:
        write_generated(plot.parent, {plot.name: render(found.figure(), plot.suffix.lower())}, force=True)
    summary, place = found.summary(), PLACES[device.backend].format(device.info.board)
    lines = [f"Measured through {place}, probing at {found.level:.3g} of full scale."]
    lines += _describe(summary, device.info.sample_rate) + [f"Drew {plot}."] * bool(plot)
    lines.append(f"Wrote {out}. Next: `fxhekm design {out} --out tuned.toml`." if out else "Pass --out to keep it.")
    finish(
        summary | device.port_summary() | {"backend": device.backend, "out": out, "plot": plot},
        "\n".join(lines),
        as_json,
    )


def _describe(summary: dict[str, Any], rate: float) -> list[str]:
    def figures(path: dict[str, Any]) -> str:
        peak_ms = 1000 * path["peak_index"] / rate
        return f"{path['taps']} taps, peak at {peak_ms:.2f} ms, {path['fit_db']:.1f} dB on held-out data"

    lines, loudspeakers = [], summary["loudspeakers"]
    if primary := summary["primary"]:
        bands = ", ".join(f"{low:.0f} to {high:.0f}" for low, high in summary["excited_hz"])
        known = f"The noise shows it only at {bands} Hz" if bands else "No band stands out in the noise"
        known = known if summary["excited_hz"] != ((0, rate / 2),) else "The noise shows it at every frequency"
        lines.append(f"Primary: the reference explains {primary['fit_db']:.1f} dB on held-out data. {known}.")
    for number, one in enumerate(loudspeakers, 1):
        name = "Secondary" + f", loudspeaker {number}" * (len(loudspeakers) > 1)
        lines.append(f"{name}: {figures(one)}; polarity {'+' if one['polarity'] > 0 else '-'}.")
    if len({one["polarity"] for one in loudspeakers}) > 1:
        lines.append("The loudspeakers differ in polarity. The paths allow for that, so leave the wires as they are.")
    if primary:
        lines.append(f"Feedback: {figures(summary['feedback']) if summary['feedback'] else 'none that can be heard'}.")
    return lines
