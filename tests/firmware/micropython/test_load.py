"""The predicted load of the viper controller on a Pico, and what is done with it."""

import importlib.util
from pathlib import Path

import fxhekm
import fxhekm_codegen
from core.shapes import setup_of
from firmware.micropython import cases
from firmware.micropython.machine_code import Processor
from firmware.micropython.narrow import NarrowBoard
from fxhekm.core.cycle_costs import shape_of
from fxhekm.core.viper_costs import viper_cycles
from fxhekm.setups.deadline import load_of
from fxhekm.support import EXAMPLES

# The taps of the weights, secondary, primary, feedback and whitening; delay compensation.
SHAPES = [
    (16, 16, 0, 0, 0, False),
    (16, 16, 0, 0, 0, True),
    (16, 16, 16, 8, 0, False),
    (16, 100, 900, 0, 0, False),
    (48, 30, 20, 40, 24, True),
    (272, 7, 0, 0, 0, False),
]
SETTLED, TIMED = 400, 21  # samples


def test_the_formula_lies_just_above_the_machine_code(require, cross_compiler, tmp_path):
    for package in ("unicorn", "ziglang", "capstone", "elftools"):
        require(importlib.util.find_spec(package), package)
    cpu, board = Processor("armv6m", tmp_path), NarrowBoard()
    for lengths in SHAPES:
        setup = setup_of("fixed", 2000, *lengths, samples=600)
        case = cases.of_design("timed", setup)
        controller = board.controller(case.data)
        cpu.replay(controller, case.x[:SETTLED], case.e[:SETTLED])
        worst = max(cpu.cycles(controller, case.x[SETTLED:][:TIMED], case.e[SETTLED:][:TIMED]))
        assert worst <= viper_cycles(shape_of(setup.controller, "fixed")) <= 1.06 * worst, lengths


def duct(rate, **values):
    changes = {"target.board": "micropython", "sample_rate": rate, "require": None, "noise.seconds": 8}
    return fxhekm.prepare(fxhekm.load_design(EXAMPLES / "duct.toml").with_values(changes | values))


def test_the_defaults_take_what_fits():
    slow, slower = duct(1600), duct(1000)
    assert load_of(slow).fraction <= 0.7 >= load_of(slower).fraction
    assert load_of(slower).cycles > load_of(slow).cycles


def test_a_design_too_slow_for_a_pico_builds_with_a_warning(caplog):
    late = duct(4000, **{"controller.taps": 64})
    firmware = fxhekm_codegen.build(late)
    assert firmware.load > 1.5
    assert "too slow to cancel in real time on a Pico" in caplog.text
    caplog.clear()
    assert fxhekm_codegen.build(duct(1600)).load < 0.7
    assert not caplog.text


def test_a_design_that_the_first_release_tuned_keeps_its_hash_and_builds():
    design = fxhekm.load_design(Path(__file__).parents[2] / "released" / "0.1.0" / "design.toml")
    moved = fxhekm.prepare(design.with_values({"target.board": "micropython"}))
    assert moved.core.hash == "1412ff571c487b65"
    assert fxhekm_codegen.build(moved).load > 1
