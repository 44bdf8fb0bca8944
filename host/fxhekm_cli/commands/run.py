"""`fxhekm run`: the main job."""

from __future__ import annotations

import logging
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import fxhekm
import fxhekm_codegen
import fxhekm_hil
from fxhekm.support import (
    EXAMPLES,
    FxhekmError,
    InputError,
    ToolchainError,
    check_unedited,
    check_writable,
    write_generated,
)
from fxhekm_cli.commands import build, hil, simulate
from fxhekm_cli.console import ForceOption, JsonOption, Notes, finish, note, progress

if TYPE_CHECKING:
    from fxhekm_cli.report.findings import Findings

log = logging.getLogger("fxhekm.run")

REPORT = "report.html"


def run(
    design: Annotated[Path | None, typer.Argument(metavar="[DESIGN]", help="Default: a fan in a duct.")] = None,
    out: Annotated[Path, typer.Option(help="The folder for the report and the firmware.")] = Path("fxhekm-out"),
    port: hil.PortOption = "auto",
    flash: Annotated[bool, typer.Option("--flash", help="Program the attached board before testing it.")] = False,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Simulate, generate, build, test on the device, and write a report."""
    from fxhekm_hil.ports.connection import EMULATED

    if flash and port in EMULATED:
        raise InputError(f"--flash programs a board, and --port {port} uses none. Leave one of them out.")
    check_writable(out / REPORT)
    if not force:
        check_unedited(out, (REPORT, "before.wav", "after.wav"))
    with Notes(shown=False) as notes:
        found = _simulate(fxhekm.prepare(design or EXAMPLES / "duct.toml"))
        try:
            _prove(found, out, port, flash, force)
        except FxhekmError as error:
            found.error = str(error)
            found.hil = error.partial if isinstance(error, fxhekm_hil.RunInterruptedError) else None
            with suppress(InputError):  # the first error is the one to tell
                note(f"The results so far are in {_write(found, notes, out, force)}.")
            raise
    path = _write(found, notes, out, force)
    summary = found.summary() | {"report": path}
    simulate.warn(summary)
    finish(summary, "\n".join([*_describe(found), f"Report: {path}", simulate.verdict(summary)]), as_json)


def _simulate(setup: fxhekm.Setup) -> Findings:
    from fxhekm_cli.report.findings import Findings

    with progress("Simulating") as advance:
        found = Findings(fxhekm.simulate(setup), fxhekm.assess(setup))
        advance(0.5)
        try:
            found.other = fxhekm.simulate(setup, arithmetic="float32" if setup.arithmetic == "fixed" else "fixed")
        except InputError as error:
            log.info("Fixed point and floating point cannot be compared. %s", error)
    return found


def _prove(found: Findings, out: Path, port: str, flash: bool, force: bool) -> None:
    from fxhekm_hil.ports.connection import emulator_lack

    setup = found.simulation.setup
    if setup.arithmetic == "float64" and port == "auto" and not flash:
        log.warning("No device runs float64, so this is a simulation only.")
        return
    try:
        if setup.design.tables.target.description.kind != "audio":  # whose firmware is compiled as its port opens
            fxhekm_codegen.generate(setup, out / "project", force=force)
            with progress("Building"):
                found.firmware = fxhekm_codegen.build(setup, out, force=force)
    except ToolchainError as error:
        if flash or not emulator_lack(setup.design.tables.target.description):
            raise
        log.warning("No firmware image was built. %s", error)
    if flash:
        if found.simulation.failure:
            raise FxhekmError(
                f"Nothing was flashed, because {found.simulation.failure}. To flash it anyway, use `fxhekm flash`."
            )
        with progress("Flashing") as advance:
            port = fxhekm_hil.flash(setup, port=port, force=force, progress=advance).port or port
    with progress("Running lockstep") as advance:
        found.hil = fxhekm_hil.run_hil(setup, port, "lockstep", advance, found.firmware)


def _write(found: Findings, notes: Notes, out: Path, force: bool) -> Path:
    from fxhekm.internals import wav_pair
    from fxhekm_cli import report

    found.notes = list(notes.messages)
    with progress("Writing the report"):
        write_generated(out, {REPORT: report.render(found), **wav_pair(found.simulation.signals)}, force=force)
    return out / REPORT


def _describe(found: Findings) -> list[str]:
    lines = simulate.describe(found.simulation)
    lines += build.describe(found.firmware).splitlines() if found.firmware else []
    # Its own verdict and figures aside, which repeat the simulation's.
    return lines + (
        hil.describe(found.hil).splitlines()[1 : 2 + bool(found.hil.compared and not found.hil.mismatches)]
        if found.hil
        else []
    )
