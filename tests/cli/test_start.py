"""What happens before a command runs."""

import subprocess
import sys

import pytest

from fxhekm_cli.main import COMMANDS

START = "import sys; sys.argv[1:] = {}; from fxhekm_cli.__main__ import start\n"


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)


def test_help_loads_no_heavy_library():
    done = python("import atexit; atexit.register(lambda: print(*sys.modules))\n" + START.format(["-h"]) + "start()")
    assert set(COMMANDS) < set(done.stdout.split())
    assert {"numpy", "scipy", "pydantic", "matplotlib", "jinja2"} & set(done.stdout.split()) == set()


@pytest.mark.parametrize("library", ["typer", "numpy"])
def test_ctrl_c_while_a_library_loads_is_quiet(library):
    interrupt = f"""
def hook(event, arguments):
    if event == "import" and arguments[0] == {library!r}:
        raise KeyboardInterrupt
sys.addaudithook(hook)
"""
    done = python(START.format(["simulate", "design.toml"]) + interrupt + "start()")
    assert (done.returncode, done.stderr.strip()) == (130, "")


def test_every_command_accepts_the_short_flag(cli):
    for command in COMMANDS:
        assert f"Usage: fxhekm {command}" in cli(command, "-h").out
