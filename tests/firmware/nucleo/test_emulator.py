"""The emulator must not forgive what the chip would not. Each program here makes one mistake, or none."""

import pytest

from fxhekm import DeviceError, InputError
from fxhekm_hil.ports.emulators.stm32f429 import create

RESULT = "*(volatile uint32_t *)0x20001000"
FLOAT = f"volatile float x = 3; {RESULT} = (uint32_t)(x * x)"
FPU = 'SCB_CPACR = 15 << 20; __asm__ volatile("dsb; isb" ::: "memory");'
UNLOCK = "FLASH_KEYR = 0x45670123; FLASH_KEYR = 0xCDEF89AB;"
WORD = "*(volatile uint32_t *)0x080C0000"
PLL_180 = "RCC_PLLCFGR = 0x28 << 24 | 180 << 6 | 8; RCC_CR |= RCC_CR_PLLON;"
SWITCH = "RCC_CFGR = 4 << 13 | 5 << 10 | 2"


def result_of(board):
    board.wait(0.01)
    return int.from_bytes(board.processor.engine.mem_read(0x20001000, 4), "little")


@pytest.mark.parametrize(
    ("statements", "complaint"),
    [
        ("REGISTER(0x40013000) = 1", "0x40013000, which is not modelled"),
        ("(void)REGISTER(0xE0001004)", "0xe0001004, which is not modelled"),
        ("RCC_CR |= 1 << 26", "bits 0x4000000 of RCC_CR, which are not modelled"),
        ("*(volatile uint8_t *)&RCC_CR = 1", "only whole words"),
        ("DAC_CR = 1", "DAC_CR without that peripheral's clock"),
        ("RCC_APB1ENR = RCC_APB1ENR_DACEN; (void)TIM2_CNT", "TIM2_CNT without that peripheral's clock"),
        (FLOAT, "without enabling the FPU"),
        (f'{FPU} {FLOAT}; SCB_CPACR = 0; __asm__ volatile("isb"); {RESULT} = (uint32_t)x', "without enabling the FPU"),
        (f"{WORD} = 0", "wrote to flash at 0x080c0000"),
        ("FLASH_KEYR = 1", "wrong key"),
        (f"{PLL_180} {SWITCH}", "too few wait states"),
        (f"{PLL_180} FLASH_ACR = 5; {SWITCH}", "PWR_CSR.ODSWRDY = 1"),
        (f"{PLL_180} RCC_CFGR = 2", "over its limit"),
        ("RCC_PLLCFGR = 0x28 << 24 | 180 << 6 | 2; RCC_CR |= RCC_CR_PLLON", "PLL outside its range"),
        (f"{PLL_180} RCC_APB1ENR = 3 << 28; PWR_CR |= 1 << 16; PWR_CR |= 1 << 17", "with a peripheral's clock on"),
        ("IWDG_RLR = 1", "IWDG_KR.KEY"),
        ("RCC_APB1ENR = RCC_APB1ENR_USART3EN; RCC_AHB1ENR |= 8; USART3_CR3 = 0xC0; USART3_CR1 = 0x200C", "MODER8"),
        ("volatile char big[2000]; big[0] = 1", "stack overflowed"),
        ("(void)*(volatile uint32_t *)0x30000000", "UNMAPPED"),
        ('__asm__("udf 0")', "processor"),
        ('__asm__("bkpt 0")', "exception"),
    ],
)
def test_a_mistake_faults_until_the_next_reset(bare_program, statements, complaint):
    board = bare_program(statements)
    for _ in range(2):
        with pytest.raises(DeviceError, match=f"faulted near 0x08.*{complaint}"):
            board.run(b"")


def test_float_code_runs_once_the_fpu_is_enabled(bare_program):
    assert result_of(bare_program(f"{FPU} {FLOAT}")) == 9


def test_flash_bits_only_fall_until_an_erase(bare_program):
    program = f"{UNLOCK} FLASH_CR = 0x201; {WORD} = 0xFF00FFFF; {WORD} = 0x0FFFFFF0; {RESULT} = {WORD};"
    assert result_of(bare_program(program)) == 0x0F00FFF0
    board = bare_program(f"{program} FLASH_CR = 0x10002 | 10 << 3; {RESULT} = {WORD}")
    board.flash.contents[0xBFFFF] = board.flash.contents[0xE0000] = 0
    board.wait(0.02)
    assert result_of(board) == 0xFFFFFFFF
    assert board.flash.contents[0xBFFFF] == board.flash.contents[0xE0000] == 0


def test_a_power_cut_tears_one_write_and_allows_no_more(bare_program):
    board = bare_program(f"{UNLOCK} FLASH_CR = 0x201; for (int i = 0; i < 3; i++) (&{WORD})[i] = 0")
    board.flash.cut_power_after(1)
    with pytest.raises(DeviceError, match="lost its power"):
        board.run(b"")
    whole, torn, untouched = (board.flash.contents[0xC0000 + 4 * n :][:4] for n in range(3))
    assert (whole, untouched) == (bytes(4), b"\xff" * 4)
    assert torn not in (whole, untouched)


@pytest.mark.parametrize(("feeding", "resets"), [("IWDG_KR = 0xAAAA", False), ("", True)])
def test_the_watchdog_resets_a_board_that_does_not_feed_it(bare_program, feeding, resets):
    board = bare_program(f"IWDG_KR = 0xCCCC; for (;;) {{ {feeding}; for (volatile int i = 0; i < 5000; i++); }}")
    board.wait(0.5)
    assert bool(board.watchdog_resets) == resets


def test_interrupts_at_every_point_leave_a_computation_whole(bare_program):
    """The loop is full of IT blocks and float state, and the handler uses both too."""
    tick = """
        #define TICK tick
        void tick(void) {
            volatile float *sum = (float *)0x20001008;
            *sum = *sum > 9 ? 0 : *sum + 1;
            SYST_RVR = 150 + ++*(volatile uint32_t *)0x20001004 % 37;
        }"""
    work = f"""uint32_t n = 27, total = 0; float f = 0;
        for (int i = 0; i < 5000; i++) {{ n = n == 1 ? i + 2 : n & 1 ? 3 * n + 1 : n / 2; total += n; f += n & 3; }}
        {RESULT} = total + (uint32_t)f"""
    board = bare_program(f"{FPU} (&{RESULT})[1] = (&{RESULT})[2] = 0; SYST_RVR = 150; SYST_CSR = 7; {work}", tick)
    n, total = 27, 0
    for i in range(5000):
        n = i + 2 if n == 1 else 3 * n + 1 if n & 1 else n // 2
        total += n + (n & 3)
    board.wait(0.02)
    assert result_of(board) == total
    assert int.from_bytes(board.processor.engine.mem_read(0x20001004, 4), "little") > 2000


@pytest.mark.parametrize("access", ["ldreq r1, [%0]", "streq r1, [%0]"])
@pytest.mark.parametrize("address", [0x20020000, 0x080C0000, 0x40003000])
def test_a_conditional_access_leaves_the_next_block_unconditional(bare_program, access, address):
    """Unicorn by itself keeps the state of an IT block from which it has called a hook."""
    code = f"movs r1, 0; itee eq; {access}; movne r1, r1; movne r1, r1; b 1f; 1: adds %1, 1; adds %1, 1; adds %1, 1"
    loop = f'for (int i = 0; i < 3; i++) __asm__ volatile("{code}" : "+l"(p), "+l"(n) :: "r1", "cc", "memory");'
    assert result_of(bare_program(f"{UNLOCK} FLASH_CR = 0x201; int p = {address}, n = 0; {loop} {RESULT} = n")) == 9


def test_an_interrupt_may_fall_in_an_it_block_that_crosses_a_page(bare_program):
    definitions = f"""
        #define TICK tick
        void tick(void) {{ SYST_RVR = 60 + ++(&{RESULT})[1] % 23; }}
        __attribute__((naked, noipa, aligned(1024))) int step(int n, int i) {{
            __asm__("b.w 1f; .space 1014; 1: lsls r1, 31; itte mi; addmi r0, 2; addmi r0, 2; addpl r0, 1;"
                    "push {{r0, lr}}; adds r0, 99; pop {{r1, r2}}; adds r0, r1, 1; bx r2");
        }}"""
    loop = "int n = 0; for (int i = 0; i < 1000; i++) n = step(n, i);"
    board = bare_program(f"SYST_RVR = 60; SYST_CSR = 7; {loop} {RESULT} = n", definitions)
    assert result_of(board) == 500 * 5 + 500 * 2


def test_masked_interrupts_wait(bare_program):
    tick = f"#define TICK tick\nvoid tick(void) {{ {RESULT} = {RESULT} * 10 + 2; SYST_CSR = 0; }}"
    pause = "for (volatile int i = 0; i < 100; i++);"
    masked = f'__asm__ volatile("cpsid i"); SYST_RVR = 50; SYST_CSR = 7; {pause} {RESULT} = 1;'
    assert result_of(bare_program(f'{masked} __asm__ volatile("cpsie i")', tick)) == 12


@pytest.mark.parametrize("content", [b"", b"\x7fELF" + bytes(100), None])
def test_what_is_not_an_image_is_refused(tmp_path, content):
    if content is not None:
        (tmp_path / "x.bin").write_bytes(content)
    with pytest.raises(InputError, match="`fxhekm build` writes"):
        create(tmp_path / "x.bin")
