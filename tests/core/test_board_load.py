"""The predicted load against the cycle model, and the budgets that the core is held to."""

import re
from dataclasses import replace

import numpy as np
import pytest

from core.shapes import setup_of
from firmware.core.runners import EmulatedRunner
from fxhekm import Design, DeviceError, InputError, prepare
from fxhekm.boards import load_board
from fxhekm.core.board_load import FROM_FLASH, data_bytes, most_taps, predicted_load
from fxhekm.core.cycle_costs import Shape, core_cycles, shape_of
from fxhekm.core.cycle_prices import TARGETS
from fxhekm.setups.deadline import check_deadline, load_of
from fxhekm_codegen import build
from fxhekm_codegen.headers import headers
from fxhekm_hil import run_hil
from fxhekm_hil.cycles import measure_core
from fxhekm_hil.cycles.core import EmulatedCore, count_samples
from hil.cycles.timed_shapes import core_of, random_shape, timed

NUCLEO = "nucleo-f429zi"


@pytest.mark.parametrize("kind", ["plain", "general", "decimated"])
@pytest.mark.parametrize(("cpu", "arithmetic"), TARGETS)
def test_the_formula_lies_just_above_the_cycle_model(cpu, arithmetic, kind, compiler):
    rng = np.random.default_rng(2)  # not the seed that the prices were fitted with
    for _ in range(3):
        shape = random_shape(rng, arithmetic, kind)
        measured = max(timed(shape, cpu, compiler).values())
        loose = shape.block_update and cpu != "cortex-m4"  # plain C, in which the two compilers differ widely
        assert measured <= core_cycles(cpu, shape) <= (1.5 if loose else 1.15) * measured + 150, shape


@pytest.mark.parametrize("arithmetic", ["fixed", "float32"])
@pytest.mark.parametrize("saving", [False, True])
def test_it_holds_for_the_longest_filters_that_fit(arithmetic, saving, emulator):
    shape = Shape(arithmetic, 8000, 1, 128, 128, 0, 0, False, block_update=saving, coarse_step=saving)
    shape = replace(shape, taps=most_taps(NUCLEO, shape))
    measured = max(timed(shape, "cortex-m4", "zig").values())
    assert measured <= core_cycles("cortex-m4", shape) <= 1.1 * measured


def test_it_covers_a_loud_passage_that_saturates_a_long_whitener(compiler):
    shape = Shape("fixed", 8000, 130, 8, 8, 0, 128, False)
    data, rng = core_of(shape, np.random.default_rng(0), limited=True), np.random.default_rng(1)
    core = EmulatedCore(data, "cortex-m4", compiler)
    cost = count_samples(core, *np.round(rng.normal(0, 6000, (2, 200))).clip(-32768, 32767))
    assert core.counters["saturations"] > 1000
    assert cost.worst_cycles <= core_cycles("cortex-m4", shape)


def test_it_covers_a_tracker_that_learns_again(emulator):
    shape = Shape("fixed", 8000, 64, 80, 60, 0, 8, True, tracking=True)
    worst = timed(shape, "cortex-m4", "zig")
    assert {resting for resting, _, _ in worst} == {False, True}
    assert max(worst.values()) <= core_cycles("cortex-m4", shape) <= 1.2 * max(worst.values())


@pytest.mark.parametrize("arithmetic", ["fixed", "float32"])
def test_the_output_takes_the_same_few_cycles_at_any_length(arithmetic, compiler):
    short, long = (setup_of(arithmetic, 4000, n, n, n, n, n // 4, True) for n in (8, 200))
    cycles = [measure_core(setup, compiler=compiler, ticks=1).output_cycles for setup in (short, long)]
    assert cycles[0] == cycles[1] <= 60


@pytest.fixture
def interrupt_cycles(emulator, monkeypatch):
    """Receives the cycles of every interrupt on an emulated NUCLEO, from before its entry to after its exit."""
    from fxhekm_hil.ports.emulators.cortex_m import Processor

    enter, execute, starts, cycles = Processor.interrupt, Processor.execute, [], []

    def timed_enter(self, *arguments):
        starts.append(self.clock.now)
        enter(self, *arguments)

    def timed_execute(self, deadline):
        execute(self, deadline)
        if len(self.handling) < len(starts):
            cycles.append(self.clock.now - starts.pop())

    monkeypatch.setattr(Processor, "interrupt", timed_enter)
    monkeypatch.setattr(Processor, "execute", timed_execute)
    return cycles


@pytest.mark.parametrize(("arithmetic", "taps"), [("fixed", 256), ("float32", 128)])
def test_the_whole_image_takes_at_most_70_per_cent_at_48_khz(arithmetic, taps, compiler, interrupt_cycles):
    setup = setup_of(arithmetic, 48000, taps, taps, taps, samples=6500, blocks=None)  # two passes of the upkeep
    load, result = load_of(setup), run_hil(setup, "emulator", "live", firmware=build(setup, compiler=compiler))
    worst = max(interrupt_cycles)
    assert result.passed
    assert len(interrupt_cycles) >= result.samples == 6500
    assert worst <= load.cycles <= min(1.15 * worst, 0.7 * load.period_cycles)
    # The board's own count starts before the ADC converts, and ends a little before the interrupt does.
    assert 0 < worst + load_board(NUCLEO).conversion_cycles - result.status.worst_cycles < 150


def live(setup, interrupt_cycles, compiler="zig"):
    """The slowest interrupt, with the checks that every live run should pass."""
    firmware = build(setup, compiler=compiler)
    result = run_hil(setup, "emulator", "live", firmware=firmware)
    assert (result.mismatches, result.status.overruns) == (0, 0)
    assert firmware.ram_bytes <= data_bytes(shape_of(setup.controller, setup.arithmetic))
    return max(interrupt_cycles)


@pytest.mark.parametrize(
    ("arithmetic", "stages"),
    [("fixed", {}), ("fixed", {"blocks": True, "whitening": 16, "compensation": True}), ("float32", {"blocks": True})],
)
def test_the_most_taps_that_build_accepts_leave_the_margin(arithmetic, stages, interrupt_cycles):
    load = load_of(setup_of(arithmetic, 48000, 64, 128, 128, **stages))
    worst = live(setup_of(arithmetic, 48000, load.most_taps, 128, 128, samples=3500, **stages), interrupt_cycles)
    assert 0.8 * load.deadline_cycles < worst <= load.deadline_cycles


def test_two_loudspeakers_and_two_microphones_take_at_most_half_at_8_khz(interrupt_cycles):
    """With every stage that the defaults choose."""
    near, far = np.r_[0.8, 0.1 * np.cos(np.arange(127.0)) * np.linspace(1, 0.3, 127)], np.r_[0, 0.2, np.zeros(126)]
    plant = {"primary": [[np.r_[0, 0, near[:-2]]], [far]], "secondary": [[near, far], [far, near]], "converters": {}}
    noise = {"reference": {"alpha": 2, "scale": 0.05}, "samples": 1000}
    controller = {"taps": 128, "secondary_taps": 128, "dc_block_hz": 40, "block_update": False}
    setup = prepare(Design.from_values({"sample_rate": 8000, "plant": plant, "noise": noise, "controller": controller}))
    assert setup.controller.delay_compensation
    assert live(setup, interrupt_cycles) <= min(load_of(setup).cycles, 0.5 * load_of(setup).period_cycles)


def test_with_no_ram_left_for_it_the_code_waits_for_flash(interrupt_cycles, monkeypatch):
    def with_ballast(setup):
        texts = headers(setup)
        more = re.sub(r"(#define FXHEKM_WORDS) (\w+)", r"\1(...) (21000 + \2(__VA_ARGS__))", texts["fxhekm_config.h"])
        return texts | {"fxhekm_config.h": more}

    setup = setup_of("fixed", 16000, 700, 128, 128, 64, 32, True, samples=600)
    from_ram = live(setup, interrupt_cycles)
    monkeypatch.setattr("fxhekm_codegen.kinds.c.headers", with_ballast)
    assert run_hil(setup, "emulator", "live", firmware=build(setup)).mismatches == 0
    assert from_ram + 100 < max(interrupt_cycles) < FROM_FLASH * from_ram


def test_the_stack_has_a_guard_below_it(emulator):
    from unicorn.arm_const import UC_ARM_REG_SP

    from fxhekm_hil.ports.emulators.stm32f429 import create

    board = create(build(setup_of("fixed", 8000, 16, 8, 8)).image)
    board.wait(0.05)
    board.processor.engine.reg_write(UC_ARM_REG_SP, board.processor.guard.stop - 64)
    with pytest.raises(DeviceError, match="stack overflowed"):
        board.wait(0.05)


# The floor is a cycle for each word loaded or stored, and for each multiply or float add.
@pytest.mark.parametrize(
    ("kind", "update_floor", "path_floor", "block_floor"), [("q", 5, 0.75, 3), ("f32", 8, 2.5, 5.25)]
)
def test_the_inner_loops_are_near_their_floors(kind, update_floor, path_floor, block_floor, compiler):
    run = EmulatedRunner(kind, "cortex-m4", compiler)
    run.program.start_counting()
    sample, word = (np.int16, np.int32) if kind == "q" else (np.float32, np.float32)

    def cycles(count):
        first, second = np.zeros((2, count + 4), sample)
        run("update", np.zeros(count, word), first, second, np.ones(1, word), count, np.zeros(1, np.uint32))
        update = run.program.cost.cycles
        run("four_sums", np.zeros(8, word), first, second, count)
        path = run.program.cost.cycles / 4
        run("four_updates", np.zeros(count, word), first, np.zeros(4, word), count, np.zeros(1, np.uint32))
        moves = run.program.cost.cycles
        run("four_weighs", np.zeros(4, word), np.zeros(count, word), first, count)
        return np.array([update, path, (moves + run.program.cost.cycles) / 4])

    update, path, blocks = (cycles(512) - cycles(256)) / 256
    assert update_floor <= update <= 1.11 * update_floor
    assert path_floor <= path <= path_floor + 0.25
    assert block_floor <= blocks <= 1.14 * block_floor


def test_an_rp2040_has_time_to_spare_for_128_taps_at_8_khz(compiler):
    cost = measure_core(setup_of("fixed", 8000, 128, 128, 128), "cortex-m0plus", compiler, ticks=2)
    assert cost.worst_cycles <= 0.5 * 125e6 / 8000  # which leaves a fifth of the period for the interrupt


def test_a_late_design_is_refused_with_the_taps_that_would_fit():
    fitting = load_of(setup_of("fixed", 48000, 900, 64, 64)).most_taps
    assert check_deadline(setup_of("fixed", 48000, fitting, 64, 64)).most_taps == fitting
    with pytest.raises(InputError, match=f"At most {fitting} taps would fit.*controller.taps"):
        check_deadline(setup_of("fixed", 48000, fitting + 1, 64, 64))


def test_a_design_that_no_length_can_save_names_what_else_to_cut():
    with pytest.raises(InputError, match=r"No number of taps would fit.*secondary_taps.*compensation.*fixed"):
        check_deadline(setup_of("float32", 96000, 8, 600, 8, compensation=True))


def test_a_budget_allows_fewer_taps():
    shape = Shape("fixed", 16000, 1, 256, 256, 0, 32, True)
    taps = most_taps(NUCLEO, shape, 0.5)
    loads = [predicted_load(NUCLEO, replace(shape, taps=n)) for n in (taps, taps + 1)]
    assert loads[0] <= 0.5 < loads[1]


def test_what_has_no_model_has_no_load():
    assert check_deadline(setup_of("float64", 96000, 900, 64, 64)) is None
    with pytest.raises(InputError, match=NUCLEO):
        predicted_load("nucleo-f429", Shape("fixed", 8000, 8, 8, 8, 0, 0, False))
