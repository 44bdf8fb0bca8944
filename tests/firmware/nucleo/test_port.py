"""The NUCLEO-F429ZI's own code: clocks, converters, silence, watchdog and storage."""

import numpy as np
import pytest

import fxhekm_codegen
from firmware.by_hand import Levels, ask, hello, start
from fxhekm_hil import connect, run_hil
from fxhekm_hil.device.wiring import PlantWiring
from fxhekm_hil.ports.emulators.system_control import HARD_FAULT, NMI
from fxhekm_hil.ports.server import Server
from fxhekm_hil.wire import protocol
from fxhekm_hil.wire.protocol import Command


@pytest.mark.parametrize(
    ("broken", "cpu_hz"), [(None, 180e6), ("external clock", 180e6), ("pll", 16e6), ("over-drive", 16e6)]
)
def test_the_board_reports_the_clock_that_it_really_has(new_board, firmware, broken, cpu_hz):
    board = new_board(firmware.image, wiring := Levels([0]))
    board.broken = {broken}
    board.reset()
    info = hello(board)
    assert (info.cpu_hz, board.clocks.cpu_hz, info.clock_fallback) == (cpu_hz, cpu_hz, broken is not None)
    assert board.serial.baud == firmware.board.baud
    start(board, "probe")
    before = len(wiring.outputs)
    board.wait(0.05)
    assert len(wiring.outputs) - before == pytest.approx(800, abs=1)


def test_the_converters_round_clip_and_keep_their_channels_apart(new_board, firmware):
    board = new_board(firmware.image, wiring := Levels([0, 0.25, 0.6 / 2048, 1, -7]))
    start(board, "probe", amplitude=1000, samples=5, capture=5)
    rows = np.frombuffer(ask(board, Command.FETCH), "<i2", offset=1).reshape(-1, 3)
    assert rows[:, 0].tolist() == [0, 8192, 16, 32752, -32768]
    assert rows[:, 2].tolist() == [0, -8192, -16, -32768, 32752]
    assert [output * 32768 for output in wiring.outputs] == [1008 if y > 0 else -992 for y in rows[:, 1]]
    assert board.converters.output == 0


def test_the_output_is_silent_from_reset_and_in_the_self_test(new_board, firmware):
    board = new_board(firmware.image)
    start(board, "selftest", samples=200)
    board.wait(0.02)
    assert board.bus["DAC_CR"]["EN1"]
    assert board.converters.peak_output == 0


@pytest.mark.parametrize("exception", [HARD_FAULT, NMI])
def test_a_fault_silences_the_output_and_the_restart_is_reported(new_board, firmware, exception):
    board = new_board(firmware.image)
    start(board, "probe", amplitude=8000, samples=10**6)
    assert abs(board.converters.output) > 0.2
    board.system.pending.add(exception)
    board.wait(0.01)
    assert (board.converters.output, board.converters.running, board.watchdog_resets) == (0, False, 0)
    board.wait(0.3)
    assert hello(board).watchdog_reset
    board.reset()
    assert not hello(board).watchdog_reset


def test_the_watchdog_notices_that_sampling_has_stalled_but_not_a_rest(new_board, firmware):
    board = new_board(firmware.image)
    start(board, "probe", samples=10)
    board.wait(0.6)
    assert board.watchdog_resets == 0
    start(board, "live")
    board.bus.write(board.bus["TIM2_CR1"].address, 0)
    board.wait(0.24)
    assert board.watchdog_resets == 0
    board.wait(0.03)
    assert board.watchdog_resets == 1


def test_saving_outlasts_the_slowest_erase_and_stays_inside_the_slots(new_board, firmware):
    board = new_board(firmware.image)
    start(board, "probe", samples=10)  # which starts the watchdog
    before = bytes(board.flash.contents)
    for _ in range(2):
        ask(board, Command.SAVE)
    changed = np.flatnonzero(np.frombuffer(before, np.uint8) != np.frombuffer(board.flash.contents, np.uint8))
    assert set(changed >> 17) == {6, 7}
    assert changed.min() == firmware.board.memory.flash_bytes
    assert board.watchdog_resets == 0
    board.reset()
    assert hello(board).saved


def test_a_kibibyte_that_arrives_during_an_erase_is_kept(new_board, firmware):
    board = new_board(firmware.image)
    hello(board)
    waiting = protocol.frame(bytes([Command.STATUS, 201])).ljust(1024, b"\0")
    sent = board.run(protocol.frame(bytes([Command.SAVE, 200])))
    sent += board.run(waiting) + board.wait(0.2)
    assert [reply[1] for reply in protocol.Deframer().feed(sent)] == [200, 201]


def test_autostart_cancels_with_no_host(new_board, paper):
    design = paper.design.with_values({"target.autostart": True, "target.baud": 115200})
    board = new_board(fxhekm_codegen.build(design).image, wiring := PlantWiring(paper.with_converters(12, 12)))
    board.wait(0.32)
    assert np.std(wiring.rig.e[2500:]) < np.std(wiring.rig.noise.d[2500:]) / 4
    assert board.serial.baud == pytest.approx(115200, rel=0.002)


@pytest.mark.parametrize("compiler", ["zig", "gcc"])
def test_a_third_of_the_stack_is_left_after_every_mode(new_board, paper, gcc, compiler):
    setup = paper.with_arithmetic("float32")
    board = new_board(fxhekm_codegen.build(setup, compiler=compiler).image, PlantWiring(setup))
    with Server(board) as server, connect(setup, server.url) as device:
        assert run_hil(device, mode="selftest").passed
        device.start("live", capture=100)
        device.captured()
        device.save()
    stack = board.processor.engine.mem_read(int.from_bytes(board.flash.contents[:4], "little") - 1536, 1536)
    assert len(stack) - len(stack.lstrip(b"\xa5")) >= 512
