/* Vectors, stacks and C's memory. */
        .arm
        .section .vectors, "ax"
        .global _start
_start:
        b       reset
        b       trap            /* undefined instruction */
        b       trap            /* software interrupt */
        b       trap            /* prefetch abort */
        b       trap            /* data abort */
        b       trap
        b       irq
        b       trap            /* FIQ */

        .global system_restart
        .type   system_restart, %function
        .type   reset, %function
system_restart:
reset:
        msr     cpsr_c, #0xD2   /* IRQ mode, interrupts masked */
        ldr     sp, =irq_stack_top
        msr     cpsr_c, #0xD3   /* supervisor mode */
        ldr     sp, =main_stack_top

        ldr     r0, =data_source
        ldr     r1, =data_start
        ldr     r2, =data_end
1:      cmp     r1, r2
        ldrlo   r3, [r0], #4
        strlo   r3, [r1], #4
        blo     1b

        mov     r0, #0
        ldr     r1, =bss_start
        ldr     r2, =bss_end
2:      cmp     r1, r2
        strlo   r0, [r1], #4
        blo     2b

        bl      main
        .size   reset, . - reset

/* The watchdog ends this, and the next boot announcement says so. */
        .type   trap, %function
trap:
        b       trap
        .size   trap, . - trap

        .type   irq, %function
irq:
        sub     lr, lr, #4
        push    {r0-r3, r12, lr}
        bl      irq_dispatch
        ldm     sp!, {r0-r3, r12, pc}^
        .size   irq, . - irq
