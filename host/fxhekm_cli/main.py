"""The entry point: finds the command, and turns expected errors into a message and an exit status."""

import importlib
import json
import sys
from typing import Annotated, NoReturn

import typer

from fxhekm.support import FxhekmError, InputError
from fxhekm_cli.console import Notes, err

COMMANDS = (
    "run",
    "init",
    "inspect",
    "design",
    "simulate",
    "sweep",
    "paper",
    "generate",
    "build",
    "flash",
    "emulate",
    "hil",
    "identify",
    "monitor",
    "calibrate",
    "doctor",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"fxhekm {version('fxhekm')}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Active noise control on a microcontroller: design, simulate, build, flash and verify."""


def _application(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        app.command(name)(getattr(importlib.import_module(f"fxhekm_cli.commands.{name}"), name))
    return app


def _fail(error: FxhekmError, arguments: list[str]) -> NoReturn:
    err.print(f"error: {error}", style="red")
    if "--json" in arguments:
        print(json.dumps({"passed": False, "error": str(error)}))
    sys.exit(error.exit_status)


def main(arguments: list[str] | None = None) -> None:
    """Run one command. Always ends in `SystemExit`."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        with Notes():
            _application(arguments)(arguments, prog_name="fxhekm")
    except FxhekmError as error:
        _fail(error, arguments)
    except MemoryError:
        _fail(InputError("Out of memory. Use a shorter run or fewer taps."), arguments)
