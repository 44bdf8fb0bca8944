"""The cycle model against sequences counted from Arm's tables."""

import numpy as np
import pytest

from fxhekm import DeviceError, InputError
from fxhekm_hil.cycles import Cost, timing_of
from fxhekm_hil.cycles.program import Program, compile_program

# Each starts with r0 at aligned memory that holds its own address, and r1 = 0. The cycles leave out the return.
M4 = {
    "adds r2, r3; smlad r2, r3, r3, r2; smlal r2, r3, r1, r1; ssat r2, #16, r2": 4,
    "mla r2, r3, r3, r2; sdiv r2, r2, r3": 2 + 7,
    "ldr r2, [r0]": 2,
    "ldr r2, [r0]; ldr r3, [r0, #4]; ldrsh r2, [r0, r1]": 4,
    "ldr r2, [r0]; ldr r3, [r2]": 4,  # the second needs the first for its address
    "ldr r2, [r0, r1]; str r2, [r0, #20]": 3,
    "ldr r2, [r0, r1]; str r3, [r0, r1]": 3,
    "str r2, [r0]; strh r2, [r0, r1]; ldr r2, [r0]": 1 + 2 + 2,
    "adds r0, #4; ldr r2, [r0]": 1 + 3,  # a fresh address is not forwarded
    "ldr r2, [r0, #2]; ldr r2, [r0, #1]": 3 + 1 + 2,  # unaligned
    "ldrd r2, r3, [r0]; ldr r2, [r0]": 3 + 2,
    "push {r4-r11}; ldm r0, {r1-r3}; pop {r4-r11}": 9 + 4 + 9,
    "cmp r1, #0; it eq; ldreq r2, [r0]; adds r2, #1": 1 + 1 + 2 + 1,
    "movs r2, #5; 1: subs r2, #1; bne 1b": 1 + 5 + 4 * 3 + 1,
    "push {lr}; bl 1f; pop {pc}; 1:": 2 + 3 + 4,  # with a return of its own
    "vldmia r0, {s0-s7}; vpush {d8-d9}; vpop {d8-d9}": 9 + 5 + 5,
    "vldr s0, [r0]; vstr s0, [r0]; vmov r2, r3, s0, s1": 6,
    "vldr s0, [r0]; vldr s1, [r0, #4]; ldr r2, [r0]; vldr d1, [r0]": 4 + 3,
    "vmul.f32 s0, s1, s2; vadd.f32 s3, s3, s4": 2,
    "vmul.f32 s0, s1, s2; vadd.f32 s3, s3, s0; vstr s3, [r0]": 1 + 2 + 3,  # each waits for the one before
    "vfma.f32 s0, s1, s2; vfma.f32 s0, s3, s4": 6,
    "vdiv.f32 s0, s1, s2; vsqrt.f32 s3, s4": 28,
}
M0 = {
    "adds r2, r3; muls r2, r3; uxth r2, r2": 3,
    "ldr r2, [r0]; ldrsh r3, [r0, r1]; str r2, [r0]": 6,
    "push {r4-r7}; ldm r0!, {r1-r3}; pop {r4-r7}": 5 + 4 + 5,
    "movs r2, #5; 1: subs r2, #1; bne 1b": 1 + 5 + 4 * 2 + 1,
    "push {r4, lr}; bl 1f; pop {r4, pc}; 1:": 3 + 3 + 5,
    "mrs r2, apsr; dsb": 6,
}


def assemble(bodies, cpu, folder):
    functions = (
        f'.section .text.entry_{n},"ax"\n.global entry_{n}\n.thumb_func\nentry_{n}:\n{body}\nbx lr\n'
        for n, body in enumerate(bodies)
    )
    (source := folder / "sequences.S").write_text(".syntax unified\n" + "".join(functions))
    program = Program(compile_program([source], cpu), cpu)
    program.start_counting()
    return program


@pytest.mark.parametrize(("cpu", "sequences", "leaving"), [("cortex-m4", M4, 3), ("cortex-m0plus", M0, 2)])
def test_counted_sequences(cpu, sequences, leaving, emulator, tmp_path):
    program, counted = assemble(sequences, cpu, tmp_path), {}
    memory = program.place(np.zeros(16, np.uint32))
    for n, body in enumerate(sequences):
        program.write(memory, np.full(16, memory, np.uint32))
        program.call(f"entry_{n}", memory, 0)
        counted[body] = program.cost.cycles - leaving
    assert counted == sequences


def test_instructions_are_counted_and_the_edge_of_a_page_costs_nothing(emulator, tmp_path):
    program = assemble([".rept 1000; ldr.w r2, [r0]; .endr", "ldr r0, [r1]"], "cortex-m4", tmp_path)
    program.call("entry_0", program.place(np.zeros(1)))
    assert program.cost == Cost(1001, 1001 + 3)
    with pytest.raises(DeviceError, match="entry_1 faulted"):
        program.call("entry_1", 0, 0x7000_0000)


def test_flash_waits_only_for_what_its_cache_and_prefetch_miss(emulator, tmp_path):
    def lines(count, line):
        return f".balign 16\n.rept {count}\n{line}\n.endr"

    quick, slow = "add.w r2, r2, r3; " * 4, "adds r2, r3; " * 8  # 16 bytes each
    jumps = "b 1f; .space 30; 1:"
    program = assemble(
        [lines(60, quick), lines(200, quick), lines(200, slow), lines(100, jumps)], "cortex-m4", tmp_path
    )
    waits = []
    for n in range(4):
        program.call(f"entry_{n}")
        program.call(f"entry_{n}")
        waits.append(program.flash_waits)
    assert waits[0] == 0  # all in the cache
    assert waits[1] == pytest.approx(200 * (6 - 4), abs=12)  # flash gives a line in six cycles
    assert waits[2] <= 12  # which the prefetch hides
    assert 100 * 5 <= waits[3] <= 100 * 10  # but not after a jump


def test_an_unknown_processor_is_named():
    with pytest.raises(InputError, match="cortex-m0plus"):
        timing_of("cortex-m0-plus")
