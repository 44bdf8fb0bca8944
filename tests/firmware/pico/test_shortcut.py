"""The emulator's own way through code in RAM, against rp2040py alone and against unicorn."""

import ctypes
import random
import struct

import pytest

import fxhekm
from firmware.by_hand import hello
from fxhekm import DeviceError
from fxhekm_hil import run_hil
from fxhekm_hil.cycles import block_cost
from fxhekm_hil.device.wiring import PlantWiring
from hil.benches import direct, power_db

RAM, RAM_BYTES = 0x20000000, 0x2000
CODE = RAM + 0x1000


def test_rp2040py_alone_is_bit_exact_cancels_and_ends_in_the_very_same_state(setup, new_pico):
    short = fxhekm.prepare(setup.design.with_values({"noise.samples": 300}))
    ends = []
    for shortcut in (False, True):
        board = new_pico(wiring := PlantWiring(setup), shortcut=shortcut)
        device = direct(board, setup)
        device.calibrate(short)
        result = run_hil(device)
        assert (result.compared, result.mismatches) == (300, 0)
        device.start("live", 500)
        board.wait(0.13)
        core, status = board.processor.core, device.status()
        assert power_db(wiring.rig.noise.d[400:500]) - power_db(wiring.rig.e[400:500]) > 3
        ram = bytes(board.processor.chip.sram)
        ends.append((board.processor.clock.nanos, list(core.registers), status, wiring.rig.e.tolist(), ram))
    assert ends[0] == ends[1]


def test_the_shortcut_can_be_turned_off(setup, firmware, monkeypatch):
    from fxhekm_hil.ports.emulators import rp2040

    monkeypatch.setenv("FXHEKM_RP2040PY_ONLY", "1")
    monkeypatch.setattr(rp2040.processor, "_run_from_ram", None)
    assert hello(rp2040.create(firmware.image)).built_hash == setup.core.hash


def test_every_kind_of_instruction_does_what_unicorns_does_in_the_cycle_models_time():
    import unicorn
    from unicorn import arm_const as arm

    from fxhekm_hil.ports.emulators.rp2040.processor import RamCode, _run_from_ram

    peer = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
    peer.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M0)
    peer.mem_map(RAM - 0x2000000, 0x4000000)  # as far as a call can reach
    names = [*range(arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R0 + 13), arm.UC_ARM_REG_SP, arm.UC_ARM_REG_LR, arm.UC_ARM_REG_PC]
    dice, ran = random.Random(0), set()
    awkward = [0, 1, 2, 4, 8, 31, 32, 33, 64, 255, 256, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF]
    memory = struct.pack(f"<{RAM_BYTES // 4}I", *(RAM + dice.randrange(RAM_BYTES) | 1 for _ in range(RAM_BYTES // 4)))

    def value():
        place = RAM + 4 * dice.randrange(0x200)
        return dice.choice([dice.choice(awkward), dice.choice(awkward), dice.getrandbits(32), place, place | 1])

    arithmetic = [0x4000 + dice.randrange(0x400) for _ in range(2500)]
    memory_access = [0x5000 + dice.randrange(0x1000) for _ in range(1000)]
    for opcode in [*range(0, 0x10000, 13), *arithmetic, *memory_access, *range(0x4700, 0x4800, 8)]:
        before = [*(value() for _ in range(13)), RAM + 0x800, value(), CODE + dice.choice([0, 2])]
        code = struct.pack("<2H", opcode, dice.getrandbits(16) | 0xD000)
        start = bytearray(memory)
        start[before[15] - RAM : before[15] - RAM + 4] = code
        registers, flags = (ctypes.c_uint32 * 16)(*before), dice.getrandbits(4) << 28
        ram = ctypes.create_string_buffer(bytes(start), RAM_BYTES)
        shared = RamCode(ctypes.addressof(registers), ctypes.addressof(ram), RAM, RAM_BYTES, flags)
        cycles = _run_from_ram()(ctypes.byref(shared), 1)
        if cycles <= 0:
            assert (list(registers), shared.apsr, ram.raw) == (before, flags, start), hex(opcode)
            continue
        if opcode >> 11 == 24 and opcode & (base := 1 << (opcode >> 8 & 7)) and opcode & base - 1:
            continue  # what is stored for the base register is not defined
        if opcode >> 8 == 0x45 and (not opcode & 0xC0 or opcode >> 3 & 15 == 15):
            continue  # nor are these comparisons
        peer.mem_write(RAM, bytes(start))
        peer.ctl_remove_cache(CODE, CODE + 8)
        for name, word in zip(names[:15], before, strict=False):
            peer.reg_write(name, word)
        peer.reg_write(arm.UC_ARM_REG_APSR_NZCV, flags)
        peer.emu_start(before[15] | 1, 0, count=1)
        after = [peer.reg_read(name) for name in names]
        after[13] &= ~3  # the stack pointer has no low bits
        assert (list(registers), shared.apsr) == (after, peer.reg_read(arm.UC_ARM_REG_APSR) & 0xF0000000), hex(opcode)
        assert ram.raw == peer.mem_read(RAM, RAM_BYTES), hex(opcode)
        size = 4 if opcode >= 0xF000 else 2
        if after[15] != before[15] + size or opcode >> 12 < 13:
            assert cycles == block_cost(code[:size], "cortex-m0plus").cycles + (after[15] != before[15] + size)
        ran.add(opcode >> 6 if opcode >> 10 == 16 else opcode >> 9 if opcode >> 12 == 5 else opcode >> 11 << 16)
    assert len(ran) == 16 + 8 + 28  # each operation on two registers, each indexed access, and each other group


@pytest.mark.parametrize(
    ("code", "address", "complaint"),
    [
        ("0088", RAM + 0x3001, "unaligned"),  # ldrh r0, [r0]
        ("0047", RAM + 0x3000, "not Thumb"),  # bx r0
        ("00de", 0, "undefined instruction"),
        ("0068", 0x30000000, "invalid memory"),  # ldr r0, [r0]
        ("0068", 0x40060000, "ROSC.*Unimplemented"),
        ("0160", 0x40008040, "divided a clock"),  # str r1, [r0]
    ],
)
def test_what_the_chip_would_not_forgive_or_the_model_cannot_judge_is_an_error(new_pico, code, address, complaint):
    board = new_pico()
    hello(board)
    core = board.processor.core
    board.processor.chip.sram[0x30000:0x30002] = bytes.fromhex(code)
    core.pc, core.registers[0], core.registers[1], core.waiting = RAM + 0x30000, address, 0x200, False
    with pytest.raises(DeviceError, match=f"faulted near 0x2003000.: .*{complaint}"):
        board.wait(0.01)
