"""`fxhekm flash`, with the real mpremote talking to the real runtime's REPL."""

import importlib.util

import pytest

import fxhekm
import fxhekm_codegen
import fxhekm_hil
from firmware.micropython.cases import BOARD
from fxhekm.support.files import MANIFEST
from fxhekm_codegen.kinds.micropython import COEFFICIENTS, project
from fxhekm_hil import flashing
from fxhekm_hil.flashing import micropython as deployment
from fxhekm_hil.ports.emulators.micropython import MicroPythonMachine
from hil.benches import Relay, on_socket

MINE = b"print('my own program')\n"


@pytest.fixture(autouse=True)
def tools(require, runtime):
    require(importlib.util.find_spec("mpremote"), "mpremote")


def modules(**changes):
    return project(BOARD.bench(**changes), BOARD.description)


def held(machine):
    """The board's files. The unix port keeps its REPL's history among them."""
    return {path.name: path.read_bytes() for path in machine.flash.iterdir() if "history" not in path.name}


def test_a_blank_board_is_deployed_tested_and_updated(cli, tmp_path):
    machine, other = MicroPythonMachine({}), BOARD.bench(controller__rho=0.001)
    with on_socket(machine) as url:
        image = fxhekm_codegen.build(BOARD.bench(), tmp_path).image
        outcome = cli("flash", "--image", image, "--board", "micropython", "--port", url, "--json")
        assert outcome.status == 0, outcome.err
        assert (outcome.json["method"], outcome.json["design_hash"]) == ("mpremote", BOARD.bench().core.hash)
        assert held(machine).keys() == {*modules(), MANIFEST}
        assert held(machine).items() >= modules().items()

        # The agent is now running, and mpremote has to get past it.
        inodes = {name: (machine.flash / name).stat().st_ino for name in modules()}
        assert flashing.flash(other, port=url).info.built_hash == other.core.hash
        assert [name for name, inode in inodes.items() if (machine.flash / name).stat().st_ino != inode] == [
            COEFFICIENTS
        ]
        result = fxhekm_hil.run_hil(other, url)
        assert (result.passed, result.compared, result.mismatches) == (True, 2400, 0)


def test_a_users_main_stays_unless_forced_and_is_then_kept(caplog):
    machine = MicroPythonMachine(modules() | {"main.py": MINE, "main.py.old": b"older"})
    with on_socket(machine) as url:
        assert flashing.flash(BOARD.bench(), port=url).info.board == "micropython"
        assert held(machine)["main.py"] == MINE
        assert "own main.py stays" in caplog.text

        flashing.flash(BOARD.bench(), port=url, force=True, handshake=False)
        assert [held(machine)[f"main.py{end}"] for end in ("", ".old", ".old.old")] == [
            modules()["main.py"],
            b"older",
            MINE,
        ]
        assert "main.py.old.old" in caplog.text


def test_an_edited_module_stops_the_deployment():
    machine = MicroPythonMachine(before := modules() | {"fxhekm_pico.py": MINE})
    with on_socket(machine) as url:
        with pytest.raises(fxhekm.InputError, match=r"fxhekm_pico\.py on the board.*--force"):
            flashing.flash(BOARD.bench(), port=url)
        assert held(machine) == before


def test_a_source_that_would_hide_a_compiled_module_is_named(tmp_path):
    (tmp_path / "fxhekm_coeffs.mpy").write_bytes(b"M")
    with (
        on_socket(MicroPythonMachine(modules())) as url,
        pytest.raises(fxhekm.InputError, match=r"mpremote rm fxhekm_coeffs\.py`"),
    ):
        flashing.flash(image=tmp_path, board="micropython", port=url)


class Garbling(Relay):
    """Changes one word of the coefficients on its way to the board."""

    def run(self, received):
        return self.machine.run(received.replace(b"HASH", b"HUSH"))


def test_a_damaged_copy_leaves_the_old_files():
    before = modules()
    del before[COEFFICIENTS], before["main.py"]
    machine = MicroPythonMachine(before)
    with on_socket(Garbling(machine)) as url:
        with pytest.raises(fxhekm.DeviceError, match=r"fxhekm_coeffs\.py arrived damaged"):
            flashing.flash(BOARD.bench(), port=url)
        assert held(machine) == before


@pytest.mark.parametrize(
    ("attached", "options", "status", "words"),
    [
        ([], [], 3, "No MicroPython board is plugged in"),
        (["one", "two"], [], 2, "one and two. Choose one with --port"),
        ([], ["--drive", "auto"], 2, "Leave out --probe and --drive"),
        ([], ["--port", "no-such-port"], 3, "there is no such port"),
    ],
)
def test_a_board_that_cannot_be_reached(cli, monkeypatch, attached, options, status, words):
    monkeypatch.setattr(deployment, "attached_ports", lambda board: attached)
    outcome = cli("flash", "--image", fxhekm_codegen.build(BOARD.bench()).image, "--board", "micropython", *options)
    assert outcome.status == status
    assert words in " ".join(outcome.err.split())


def test_a_folder_without_the_modules_is_refused(tmp_path):
    with pytest.raises(fxhekm.InputError, match=r"has no fxhekm_coeffs\.py.*fxhekm build"):
        flashing.flash(image=tmp_path, board="micropython")
