"""The pytest plugin. Every pytest run imports it, so it imports nothing heavy until a fixture is used."""

import hashlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

import fxhekm_hil

if TYPE_CHECKING:
    from fxhekm.internals import DesignLike

_REPLAY = "replay:"
_BACKEND = "fxhekm_backend"


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("fxhekm")
    group.addoption(
        "--fxhekm-port", default="auto", help="auto, emulator, host, replay:FOLDER, a serial port or a pyserial URL"
    )
    group.addoption("--fxhekm-design", metavar="FILE", help="the design that fxhekm_device runs")
    group.addoption("--fxhekm-record", metavar="FOLDER", help="save each test's serial exchange, for replay:FOLDER")
    parser.addini("fxhekm_design", "the design that fxhekm_device runs, relative to the root directory")


def pytest_terminal_summary(terminalreporter: pytest.TerminalReporter) -> None:
    """Say where the tests ran: with `auto`, a pass may not have come from a board."""
    reports = (report for outcome in terminalreporter.stats.values() for report in outcome)
    properties = (pair for report in reports for pair in getattr(report, "user_properties", ()))
    if used := sorted({str(value) for name, value in properties if name == _BACKEND}):
        terminalreporter.write_line(f"fxhekm_device ran on: {', '.join(used)}")


@pytest.fixture(scope="session")
def fxhekm_design(pytestconfig: pytest.Config) -> "DesignLike":
    """The design under test. Override this fixture to make one in code, or to try several."""
    from fxhekm import prepare

    if given := pytestconfig.getoption("fxhekm_design"):
        return prepare(pytestconfig.invocation_params.dir / str(given))
    if stated := pytestconfig.getini("fxhekm_design"):
        return prepare(pytestconfig.rootpath / str(stated))
    pytest.fail("Name a design: pass --fxhekm-design, or set fxhekm_design in pytest's configuration.", pytrace=False)


@pytest.fixture
def fxhekm_device(request: pytest.FixtureRequest, fxhekm_design: "DesignLike") -> Iterator["fxhekm_hil.Device"]:
    """A connected `Device` that runs `fxhekm_design`, stopped before and after the test."""
    from fxhekm.support import FxhekmError

    config = request.config
    port, folder = str(config.getoption("fxhekm_port")), config.getoption("fxhekm_record")
    if port.startswith(_REPLAY):
        port = _REPLAY + os.fspath(_recording(request, port.removeprefix(_REPLAY)))
    try:
        device = fxhekm_hil.connect(fxhekm_design, port, record=_recording(request, folder) if folder else None)
    except FxhekmError as error:
        raise pytest.fail.Exception(str(error), pytrace=False) from None
    request.node.user_properties.append((_BACKEND, device.backend))
    with device:
        device.stop()
        design, running = device.setup, device.info.design_hash
        yield device
        device.stop()
        if device.info.design_hash != running:  # a board outlives the test, and the next one expects the design
            device.calibrate(design)


def _recording(request: pytest.FixtureRequest, folder: str) -> Path:
    """The digest tells apart names that differ only in what a file name cannot hold."""
    name = re.sub(r"[^\w.-]+", "_", request.node.name, flags=re.ASCII)[:80]
    digest = hashlib.sha256(request.node.nodeid.encode(errors="replace")).hexdigest()[:8]
    return request.config.invocation_params.dir / folder / f"{name}-{digest}.jsonl"
