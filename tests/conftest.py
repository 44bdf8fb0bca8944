import importlib.util
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from fxhekm.control.rules import RULES
from fxhekm.designs.writer import save_design
from fxhekm_cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# `doctor` lists the sound cards, and PortAudio must not join a developer's own JACK server.
os.environ["JACK_DEFAULT_SERVER"] = f"fxhekm-tests-{os.getpid()}"
os.environ["JACK_NO_START_SERVER"] = "1"


@pytest.fixture(scope="session")
def field_data():
    folder = Path(os.environ.get("FXHEKM_FIELD_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the field data is absent: set FXHEKM_FIELD_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def require():
    """require(found, what): skip without a tool, except in CI, where its absence is a failure."""

    def check(found, what):
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")
        return found

    return check


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """cli("simulate", path, "--json"): run the command in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def own_rules():
    """Forget the rules that a test registers."""
    before = dict(RULES)
    yield
    RULES.clear()
    RULES.update(before)


@pytest.fixture(scope="session")
def emulator(require):
    for package in ("unicorn", "ziglang", "capstone", "elftools"):
        require(importlib.util.find_spec(package), package)


@pytest.fixture(scope="session", params=["zig", "gcc"])
def compiler(request, require, emulator):
    """Each cross compiler in turn."""
    if request.param == "gcc":
        require(shutil.which("arm-none-eabi-gcc"), "arm-none-eabi-gcc")
    return request.param


@pytest.fixture
def design_file(tmp_path):
    """design_file(setup): the path of that design, saved."""

    def save(setup, name="design.toml"):
        save_design(setup.design, tmp_path / name)
        return tmp_path / name

    return save
