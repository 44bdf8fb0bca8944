/* The STM32F429ZI. Flash ends where the calibration slots begin. The DMA cannot reach the 64 KiB of CCM RAM.
 *
 * Flash has five wait states, and a sample runs three times the code that its cache holds. So the functions are linked
 * at address 0, where flash appears after a reset, and startup.c puts a copy in SRAM1 in its place. Fetches have SRAM1
 * to themselves, because the data lie at the top of RAM. If the data need SRAM1 too, the functions stay in flash. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x08000000, LENGTH = 768K
    ZERO (rx) : ORIGIN = 0, LENGTH = 112 * 1024 /* SRAM1 */
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 192K
}

ENTRY(reset_handler)

SECTIONS
{
    /* What must run whichever memory is at address 0, as when a boot loader starts the image. */
    .boot : {
        KEEP(*(.vectors))
        *(.text .text.reset_handler)
        . = ALIGN(16);
    } > FLASH

    .text SIZEOF(.boot) : {
        code_start = .;
        *(.text.*)
        . = ALIGN(16);
        code_end = .;
    } > ZERO AT > FLASH
    code_image = LOADADDR(.text);

    /* The stack is lowest, on a 1 KiB boundary with a guard below it, so that overflowing it overwrites nothing. */
    ram_start = ORIGIN(RAM);
    sram1_end = ORIGIN(RAM) + LENGTH(ZERO);
    .stack MAX(ORIGIN(RAM), (ORIGIN(RAM) + LENGTH(RAM) - 1536 - SIZEOF(.data) - SIZEOF(.bss) - 16) & ~1023) (NOLOAD) : {
        stack_bottom = .;
        . += 1536;
        stack_top = .;
    } > RAM

    .data : {
        data_start = .;
        *(.data .data.*)
        *(.rodata.fxhekm_curves) /* read in every sample */
        . = ALIGN(4);
        data_end = .;
    } > RAM AT > FLASH
    data_image = LOADADDR(.data);

    .bss (NOLOAD) : {
        bss_start = .;
        *(.bss .bss.* COMMON)
        . = ALIGN(4);
        bss_end = .;
    } > RAM

    .rodata : { *(.rodata .rodata.*) } > FLASH

    /DISCARD/ : { *(.ARM.exidx* .ARM.extab*) }
}

ASSERT(code_image == ORIGIN(FLASH) + code_start, "The functions must lie in flash as they do at address 0")
