"""`fxhekm doctor`."""

import importlib.util
import os
import platform
import shutil
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import partial

import typer

import fxhekm
import fxhekm_codegen
import fxhekm_hil
from fxhekm.support import EXAMPLES, DeviceError, FxhekmError, ToolchainError, cache_folder, host_compiler
from fxhekm_cli.console import JsonOption, finish, progress

EXTRAS = {
    "pyocd": ("flashing through a probe", "firmware"),
    "mpremote": ("deploying to MicroPython", "firmware"),
    "platformio": ("building generated projects", "firmware"),
    "distributed": ("sweeps on a cluster", "cluster"),
}


@dataclass(frozen=True)
class Check:
    name: str
    state: str  # "ok", "absent" for something optional, or "failed"
    detail: str


def doctor(as_json: JsonOption = False) -> None:
    """Check the set-up, by running a small design on each target. Opens no serial port, and makes no sound."""
    from importlib.metadata import version

    checks = [Check("fxhekm", "ok", f"{version('fxhekm')} on Python {platform.python_version()}")]
    with progress("Checking"):
        checks += _targets()
    for module, (purpose, extra) in EXTRAS.items():
        found = importlib.util.find_spec(module)
        advice = "" if found else f"; `pip install 'fxhekm[{extra}]'` brings it"
        checks.append(Check(module, "ok" if found else "absent", f"for {purpose}{advice}"))
    gcc = shutil.which("arm-none-eabi-gcc")
    checks.append(Check("arm-none-eabi-gcc", "ok" if gcc else "absent", "only for `build --compiler gcc`"))
    checks += _ports() + _sound_cards()
    width, passed = max(len(check.name) for check in checks), all(check.state != "failed" for check in checks)
    text = "\n".join(f"{check.state:7}{check.name:{width}}  {check.detail}" for check in checks)
    try:
        finish({"passed": passed, "checks": [asdict(check) for check in checks]}, text, as_json)
    except typer.Exit:
        raise typer.Exit(ToolchainError.exit_status) from None


def _targets() -> Iterator[Check]:
    from fxhekm.boards import board_names
    from fxhekm_hil.ports.connection import emulator_lack

    design = fxhekm.load_design(EXAMPLES / "paper.toml").with_values({"noise.samples": 300, "require": None})

    def simulate() -> str:
        fxhekm.simulate(design)
        return f"{' '.join(host_compiler())} builds the core into {cache_folder()}"

    def lockstep(board: str, port: str) -> str:
        result = fxhekm_hil.run_hil(design.with_values({"target.board": board}), port)
        if not result.passed:
            raise DeviceError(f"{result.failure}. Delete {cache_folder()} and try again.")
        return f"{result.compared} outputs match the simulation"

    yield (compiler := _attempt("C compiler", simulate))
    if compiler.state == "ok":
        yield _attempt("host build", partial(lockstep, design.tables.target.board, "host"))
        for board in filter(lambda board: board.emulator, map(fxhekm_codegen.load_board, board_names())):
            title, lack = f"emulated {board.name}", emulator_lack(board)
            yield Check(title, "absent", lack) if lack else _attempt(title, partial(lockstep, board.name, "emulator"))


def _attempt(name: str, trial: Callable[[], str]) -> Check:
    try:
        return Check(name, "ok", trial())
    except FxhekmError as error:
        return Check(name, "failed", str(error))


def _ports() -> list[Check]:
    from fxhekm.boards import board_names
    from fxhekm_hil.ports.connection import attached_ports

    checks = []
    for name in board_names():
        for port in attached_ports(fxhekm_codegen.load_board(name)):
            if os.name == "posix" and not os.access(port, os.R_OK | os.W_OK):
                checks.append(
                    Check(port, "failed", "no permission: join the port's group (often dialout) and log in again")
                )
            else:
                checks.append(Check(port, "ok", f"has the USB id of {name}"))
    return checks or [Check("board", "absent", "none is plugged in; an emulated one or the host stands in")]


def _sound_cards() -> list[Check]:
    from fxhekm_hil.ports.audio.portaudio import devices

    try:
        found = devices()
    except ToolchainError as error:
        return [Check("sound card", "absent", str(error))]
    checks = [
        Check(f"audio:{card.number}", "ok", f"{card}: {card.inputs} in, {card.outputs} out, {card.sample_rate:g} Hz")
        for card in found
    ]
    return checks or [Check("sound card", "absent", "PortAudio finds none")]
