/* The secure view of the code RAM of QEMU's mps2-an505, where its Cortex-M33 boots. */
SECTIONS {
    .text 0x10000000 : { KEEP(*(.vectors)) *(.text* .rodata* .ARM.extab*) }
    .ARM.exidx : { *(.ARM.exidx*) }
}
