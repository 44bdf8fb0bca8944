"""What the commands make for this target, and what they refuse."""

import pytest

import fxhekm
import fxhekm_codegen
import fxhekm_hil
from firmware.micropython.cases import BOARD, SOURCES
from fxhekm.designs.writer import save_design


@pytest.fixture
def design(tmp_path):
    save_design(BOARD.bench().design, tmp_path / "design.toml")
    return tmp_path / "design.toml"


def test_generate_and_build_write_the_same_modules(cli, design, tmp_path):
    assert cli("generate", design, "--out", tmp_path / "project").status == 0
    assert cli("build", design, "--out", tmp_path).status == 0
    generated, built = (
        {path.stem: path.read_text(encoding="utf-8") for path in (tmp_path / folder).glob("*.py")}
        for folder in ("project", "micropython")
    )
    assert generated == built
    assert f"HASH = 0x{BOARD.bench().core.hash}" in built.pop("fxhekm_coeffs")
    assert built == SOURCES


def test_generate_leaves_a_users_main_alone(cli, design, tmp_path):
    (tmp_path / "main.py").write_text("mine")
    outcome = cli("generate", design, "--out", tmp_path)
    assert (outcome.status, (tmp_path / "main.py").read_text()) == (2, "mine")
    assert "main.py" in outcome.err


def test_run_goes_all_the_way(cli, design, runtime, tmp_path):
    outcome = cli("run", design, "--out", tmp_path / "out", "--port", "emulator")
    assert outcome.status == 0, outcome.err
    assert "emulated micropython" in outcome.out
    assert "2,400 outputs match the simulation bit for bit" in outcome.out
    assert (tmp_path / "out" / "report.html").exists()


@pytest.mark.parametrize("product", [fxhekm_codegen.generate, fxhekm_codegen.build])
@pytest.mark.parametrize(
    ("key", "value"), [("controller.arithmetic", "float32"), ("target.autostart", True), ("target.baud", 9600)]
)
def test_a_key_that_it_lacks_is_refused_by_name(product, key, value, tmp_path):
    with pytest.raises(fxhekm.InputError, match=key):
        product(BOARD.bench().design.with_values({key: value}), tmp_path)
    assert not any(tmp_path.iterdir())


def test_a_compiler_is_refused():
    with pytest.raises(fxhekm.InputError, match="no use for gcc"):
        fxhekm_codegen.build(BOARD.bench(), compiler="gcc")


def test_a_service_that_it_lacks_is_refused_by_name(runtime):
    with fxhekm_hil.connect(BOARD.bench(), "emulator") as device:
        for name, attempt in {
            "selftest": lambda: fxhekm_hil.run_hil(device, mode="selftest"),
            "live": lambda: fxhekm_hil.run_hil(device, mode="live"),
            "probe": lambda: fxhekm_hil.identify(device),
            "calibrate": lambda: device.calibrate(BOARD.bench()),
            "save": device.save,
        }.items():
            with pytest.raises(fxhekm.DeviceError, match=f"does not offer '{name}'"):
                attempt()
