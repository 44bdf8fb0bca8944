"""Board descriptions."""

import importlib.util

import pytest

from fxhekm.boards import Board

LEAST = {"format": 1, "name": "mine", "title": "Mine", "kind": "c", "arithmetics": ["fixed"], "modes": [], "baud": 9600}


@pytest.mark.parametrize("name", ["stm32f429", "rp2040", "micropython"])
def test_an_emulator_is_found_under_its_name_in_0_1_0(name):
    board = Board.model_validate(LEAST | {"emulator": f"fxhekm_hil.emulators.{name}"})
    assert board.emulator == f"fxhekm_hil.ports.emulators.{name}"
    assert importlib.util.find_spec(board.emulator)


@pytest.mark.parametrize("module", [None, "my_package.emulators.mine", "fxhekm_hil.ports.emulators.rp2040"])
def test_any_other_emulator_keeps_its_name(module):
    assert Board.model_validate(LEAST | {"emulator": module}).emulator == module
