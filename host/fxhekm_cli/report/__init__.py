"""The report of `run`: one HTML file that needs nothing else."""

import base64

import jinja2

from fxhekm.internals import wav_pair
from fxhekm_cli.commands import build, hil
from fxhekm_cli.console import shown
from fxhekm_cli.report.figures import figures
from fxhekm_cli.report.findings import Findings

FORMAT = 1
LISTEN_SECONDS = 3


def render(found: Findings) -> str:
    loader = jinja2.PackageLoader("fxhekm_cli", "report")
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    pages.filters["base64"] = lambda data: base64.b64encode(data).decode()
    setup, signals = found.simulation.setup, found.simulation.signals
    given = {key: (value, "given") for key, value in setup.design.values.get("controller", {}).items()}
    values = given | {key: (choice.value, choice.reason) for key, choice in setup.choices.items()}
    return pages.get_template("report.html.jinja").render(
        format=FORMAT,
        found=found,
        setup=setup,
        remarks=[*found.feasibility.obstacles, *found.feasibility.cautions, *found.simulation.cautions],
        runs=[run for run in (found.simulation, found.other) if run],
        figures=figures(found),
        sounds=wav_pair(signals, slice(-round(LISTEN_SECONDS * signals.sample_rate), None)),
        values=[(key, shown(value), reason) for key, (value, reason) in values.items()],
        device=hil.describe(found.hil).splitlines() if found.hil else [],
        memory=build.describe(found.firmware).splitlines()[1:] if found.firmware else [],
    )
