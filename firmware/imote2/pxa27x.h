/* The PXA27x's registers that more than one driver needs, and the one way to wait on hardware. */
#ifndef PXA27X_H
#define PXA27X_H

#include <stdbool.h>
#include <stdint.h>

#define REG(address) (*(volatile uint32_t *)(address))
#define BIT(n) (1u << (n))
#define IS_POWER_OF_TWO(n) (((n) & ((n) - 1)) == 0)

/* Thumb has no instructions for the status register or the coprocessors. */
#ifdef __thumb__
#define ARM_CODE __attribute__((target("arm"), noinline))
#else
#define ARM_CODE
#endif

#define CKEN REG(0x41300004)
#define CKEN_SSP3 BIT(4)
#define CKEN_STUART BIT(5)
#define CKEN_TIMER BIT(9)
#define CKEN_POWER_I2C BIT(15)
#define CKEN_SRAM BIT(20)
#define CKEN_MEMORY BIT(22)

#define OSMR(n) REG(0x40A00000 + 4 * (n))
#define OSCR REG(0x40A00010)
#define OSSR REG(0x40A00014)
#define OIER REG(0x40A0001C)

/* A peripheral read takes a cycle or more of a 26 MHz bus, so this many outlast
 * 0.7 ms. The slowest thing waited for, an I2C byte, takes about 0.25 ms. */
#define POLLS_MAX 20000

/* False if the bits never came. */
static inline bool wait_for(volatile uint32_t *reg, uint32_t mask, uint32_t value)
{
    for (int polls = 0; polls < POLLS_MAX; polls++)
        if ((*reg & mask) == value)
            return true;
    return false;
}

#endif
