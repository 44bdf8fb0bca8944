"""The Pico's own code: clocks, converters, silence, watchdog, storage, and its time to spare."""

from itertools import pairwise

import numpy as np
import pytest

import fxhekm
import fxhekm_codegen
from core.shapes import setup_of
from firmware.by_hand import Levels, ask, hello, start
from fxhekm.core.board_load import most_taps
from fxhekm.core.cycle_costs import Shape
from fxhekm.setups.deadline import load_of
from fxhekm_hil import connect, run_hil
from fxhekm_hil.wire import protocol
from fxhekm_hil.wire.protocol import Answer, Command
from hil.benches import DirectLink

HARD_FAULT, PWM_EN = 3, 0x400500A0
AFTER_THE_COUNT = 95  # cycles: the board reads its timer before the interrupt's last instructions and its exit


@pytest.mark.parametrize(
    ("broken", "cpu_hz", "adc_hz"), [(None, 125e6, 48e6), ("system pll", 12e6, 48e6), ("usb pll", 125e6, 12e6)]
)
def test_the_board_reports_the_clock_that_it_really_has(new_pico, firmware, broken, cpu_hz, adc_hz):
    board = new_pico(wiring := Levels([0]))
    board.broken = {broken}
    board.reset()
    info = hello(board)
    assert (info.cpu_hz, board.clocks.cpu_hz, info.clock_fallback) == (cpu_hz, cpu_hz, broken is not None)
    assert board.clocks.adc_hz == adc_hz
    assert board.serial.baud == pytest.approx(firmware.board.baud, rel=0.002)
    start(board, "probe")
    before = len(wiring.outputs)
    board.wait(0.05)
    assert len(wiring.outputs) - before == pytest.approx(200, abs=1)


def test_without_a_crystal_the_board_blinks_and_will_not_sample(new_pico):
    board, changes = new_pico(), []
    board.broken = {"crystal"}
    board.reset()
    assert hello(board).clock_fallback  # a real one would be talking at the wrong rate
    request = protocol.START.pack(protocol.MODES.index("live"), 0, 0, 0, 0)
    assert DirectLink(board).exchange(Command.START, request)[0] == Answer.NO_RATE
    board.processor.chip.gpio[25].add_listener(lambda *_: changes.append(1))
    board.wait(0.3)
    assert len(changes) in (2, 3)


def test_the_converters_round_clip_and_keep_their_channels_apart(new_pico):
    board = new_pico(wiring := Levels([0, 0.25, 0.6 / 2048, 1, -7]))
    start(board, "probe", amplitude=1000, samples=5, capture=5)
    board.wait(0.01)
    rows = np.frombuffer(ask(board, Command.FETCH), "<i2", offset=1).reshape(-1, 3)
    assert rows[:, 0].tolist() == [0, 8192, 16, 32752, -32768]
    assert rows[:, 2].tolist() == [0, -8192, -16, -32768, 32752]
    assert [output * 32768 for output in wiring.outputs] == [1024 if y > 0 else -1024 for y in rows[:, 1]]
    assert board.pwm.output == 0


@pytest.mark.parametrize("rate", [1500, 44100])
def test_the_pin_takes_each_level_one_carrier_period_after_its_sample(new_pico, rate):
    """By the edges that rp2040py's PWM makes, at full scale."""
    design = setup_of("fixed", rate, 8, 4, 0, target={"board": "pico"})
    board = new_pico(wiring := Levels([0]), fxhekm_codegen.build(design).image.read_bytes())
    clock, edges, instants = board.processor.clock, [], []
    wiring.reference = lambda: instants.append(clock.nanos / 8) or 0
    wiring.error = lambda output: wiring.outputs.append(output) or 0
    hello(board)
    board.pwm.show_edges()
    board.processor.chip.gpio[16].add_listener(lambda level, _: edges.append((clock.nanos / 8, level.name)))
    ask(board, Command.START, protocol.START.pack(protocol.MODES.index("probe"), 32767, 8, 0, 0))
    board.wait(0.01)

    assert sorted(set(wiring.outputs)) == [-1, 511 / 512]
    assert 125e6 / np.diff(instants).mean() == pytest.approx(rate, rel=1 / 2048)
    pulses = [(rise, fall - rise) for (rise, level), (fall, _) in pairwise(edges) if level == "HIGH"]
    carrier = board.pwm.channels[0].top + 1
    for (instant, following), output in zip(pairwise(instants), wiring.outputs, strict=False):
        rises, widths = zip(*(pulse for pulse in pulses if instant < pulse[0] < following), strict=True)
        assert carrier - 60 < rises[0] - instant < carrier
        assert len(rises) * carrier == pytest.approx(125e6 / rate, rel=1 / 2048)
        assert set(widths) == {carrier // 2 + 512 * output}


def test_the_output_is_silent_from_reset_and_in_the_self_test(new_pico):
    board = new_pico()
    start(board, "selftest", samples=50)
    board.wait(0.02)
    assert board.processor.chip.gpio[16].output_enable
    assert board.pwm.peak_output == 0


def test_a_fault_silences_the_output_and_the_restart_is_reported(new_pico):
    board = new_pico()
    start(board, "probe", amplitude=8000, samples=10**6)
    board.wait(0.01)
    assert abs(board.pwm.output) > 0.2
    board.processor.core.exception_entry(HARD_FAULT)
    board.processor.core.waiting = False
    board.wait(0.01)
    assert (board.pwm.output, board.pwm.sampling, board.watchdog_resets) == (0, False, 0)
    board.wait(0.3)
    assert hello(board).watchdog_reset
    board.reset()
    assert not hello(board).watchdog_reset


def test_the_watchdog_notices_that_sampling_has_stalled_but_not_a_rest(new_pico):
    board = new_pico()
    start(board, "probe", samples=10)
    board.wait(0.6)
    assert board.watchdog_resets == 0
    start(board, "live")
    board.processor.chip.write_uint32(PWM_EN, 1)
    board.wait(0.25)
    assert board.watchdog_resets == 0
    board.wait(0.03)
    assert board.watchdog_resets == 1


def test_the_boot_roms_own_use_of_the_watchdog_is_not_reported(new_pico):
    """That is how it starts a UF2."""
    board = new_pico()
    hello(board)
    board.processor.chip.write_uint32(0x40058000, 1 << 30)
    board.processor.chip.write_uint32(0x40058004, 2)
    board.wait(0.01)
    assert (board.watchdog_resets, hello(board).watchdog_reset) == (1, False)


def test_saving_outlasts_the_slowest_erase_and_stays_inside_the_slots(new_pico, firmware):
    board = new_pico()
    start(board, "probe", samples=10)  # which starts the watchdog
    board.wait(0.01)
    before, began = np.array(board.flash), board.processor.clock.nanos
    for _ in range(2):
        ask(board, Command.SAVE)
    changed = np.flatnonzero(before != np.array(board.flash))
    assert set(changed >> 16) == {30, 31}
    assert changed.min() == firmware.board.memory.flash_bytes
    assert (board.watchdog_resets, board.processor.clock.nanos - began > 4e9) == (0, True)
    board.reset()
    assert hello(board).saved


def test_flash_that_will_not_change_is_reported(new_pico, monkeypatch):
    board = new_pico()
    hello(board)
    ask(board, Command.SAVE)
    monkeypatch.setattr("rp2040py.peripherals.ssi.RPSSI._apply_command", lambda _: None)
    link = DirectLink(board)
    assert [link.exchange(command)[0] for command in (Command.SAVE, Command.FORGET)] == [Answer.STORAGE] * 2


def test_a_kibibyte_that_arrives_during_an_erase_is_kept_wherever_the_ring_wraps(new_pico):
    board = new_pico()
    hello(board)
    for _ in range(3):
        waiting = protocol.frame(bytes([Command.STATUS, 201])).rjust(1024, b"\0")
        sent = board.run(protocol.frame(bytes([Command.SAVE, 200])) + waiting) + board.wait(0.1)
        assert [reply[1] for reply in protocol.Deframer().feed(sent)] == [200, 201]


def test_128_and_128_taps_at_8_khz_cancel_as_simulated_with_time_to_spare():
    setup = setup_of("fixed", 8000, 128, 128, 128, target={"board": "pico"})
    result, load = run_hil(setup, "emulator", "live"), load_of(setup)
    assert result.passed, result.failure
    simulated = fxhekm.simulate(setup.with_converters(12, 10)).reduction_db
    assert simulated > 6
    assert result.reduction_db == pytest.approx(simulated, abs=1)
    busy = result.status.worst_cycles + AFTER_THE_COUNT
    assert busy <= load.cycles <= 1.1 * busy
    assert load.fraction <= 0.7


@pytest.mark.parametrize(("rate", "path_taps"), [(16000, 128), (48000, 16)])
def test_the_most_taps_that_are_promised_meet_the_deadline(rate, path_taps):
    taps = most_taps("pico", Shape("fixed", rate, 1, path_taps, path_taps, 0, 0, False))
    setup = setup_of("fixed", rate, taps, path_taps, path_taps, target={"board": "pico"})
    with connect(setup, "emulator") as device:
        device.start("live", 1200, capture=1200)
        status = device.wait()
    assert (status.samples, status.overruns) == (1200, 0)
    assert 0.85 * status.period_cycles < status.worst_cycles + AFTER_THE_COUNT <= status.period_cycles
