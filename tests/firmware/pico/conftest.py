import importlib.util
import shutil

import pytest

import fxhekm_codegen
from hil.benches import Target


@pytest.fixture(scope="session", autouse=True)
def _toolchain(require):
    for module in (*fxhekm_codegen.load_board("pico").emulator_needs, "pyocd", "unicorn", "capstone"):
        require(importlib.util.find_spec(module), module)


@pytest.fixture(autouse=True)
def _patience(monkeypatch):
    monkeypatch.setattr("fxhekm_hil.wire.link.PATIENCE_S", 60.0)  # by URL, an emulator is taken for a real board


@pytest.fixture(scope="session")
def gcc(require):
    return require(shutil.which("arm-none-eabi-gcc"), "arm-none-eabi-gcc")


@pytest.fixture(scope="session")
def setup():
    """The design of tests/hil, at 4 kHz, so that its build is shared."""
    return Target("emulator", "pico").bench()


@pytest.fixture(scope="session")
def firmware(setup):
    return fxhekm_codegen.build(setup)


@pytest.fixture
def new_pico(firmware):
    """new_pico(wiring, image, shortcut): an emulated board at power-up, by default with `firmware` in its flash."""
    from fxhekm_hil.ports.emulators.rp2040 import Pico

    def make(wiring=None, image=None, shortcut=True):
        return Pico(firmware.image.read_bytes() if image is None else image, wiring, shortcut)

    return make
