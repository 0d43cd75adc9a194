/* Code runs in place from flash address 0. The image has no gaps, so the CRC
 * that the firmware takes of it equals that of the file in any format. */
ENTRY(_start)

MEMORY {
    flash (rx) : ORIGIN = 0x00000000, LENGTH = 1M
    sram (rw)  : ORIGIN = 0x5C000000, LENGTH = 256K
}

SECTIONS {
    .text : {
        image_start = .;
        KEEP(*(.vectors))
        *(.text .text.* .rodata .rodata.*)
        . = ALIGN(8);
    } > flash

    .data : ALIGN(8) {
        data_start = .;
        *(.data .data.*)
        . = ALIGN(8);
        data_end = .;
    } > sram AT > flash
    data_source = LOADADDR(.data);
    image_end = data_source + SIZEOF(.data);

    .bss (NOLOAD) : ALIGN(8) {
        bss_start = .;
        *(.bss .bss.* COMMON)
        . = ALIGN(8);
        bss_end = .;
    } > sram

    irq_stack_top = ORIGIN(sram) + LENGTH(sram);
    main_stack_top = irq_stack_top - 2K;

    /DISCARD/ : { *(.ARM.exidx* .ARM.extab*) }
}
