/* The addresses are those of memory_map.py. What firmware has anyway goes into the two support sections,
   which count neither as the allocator's flash nor as its control bytes. */
ENTRY(alloclab_start)
SECTIONS {
    .support 0x00010010 : {
        *.support.o(.text* .rodata* .srodata*)
        *libgcc.a:*(.text* .rodata* .srodata*)
        . = ALIGN(4);
        alloclab_constructors = .;
        KEEP(*(SORT_BY_INIT_PRIORITY(.init_array.*) .init_array))
        alloclab_constructors_end = .;
    }
    .text : { *(.text* .rodata* .srodata*) }
    .support_data 0x41000000 : {
        *.support.o(.data* .sdata* .bss* .sbss*)
        *libc_nano.a:*impure.o(.data*)
        *libc_nano.a:*reent.o(.bss* COMMON)
    }
    .data ALIGN(4096) : { *(.data* .sdata*) }
    .bss : { *(.bss* .sbss* COMMON) }
    /DISCARD/ : { *(.ARM.exidx* .ARM.extab* .eh_frame* .note*) }
}
