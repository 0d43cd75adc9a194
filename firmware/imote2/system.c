#include "system.h"

#include "pxa27x.h"

#define PSSR REG(0x40F00004)
#define RCSR REG(0x40F00030)
#define CCCR REG(0x41300000)
#define MDCNFG REG(0x48000000)
#define SA1110 REG(0x48000064)
#define UNIQUE_ID REG(0x01FE0000)

#define PSSR_RELEASE_PINS 0x30
#define RCSR_CAUSES 0xF
#define CONTROL_ICACHE_AND_BTB (BIT(12) | BIT(11))

extern const uint8_t image_start[], image_end[];

ARM_CODE void system_init(void)
{
    CKEN = CKEN_MEMORY | CKEN_SRAM | CKEN_TIMER;
    PSSR = PSSR_RELEASE_PINS;
    /* The PXA271's stacked flash shares address lines with its SDRAM, which stays off. */
    SA1110 = 0x1000;
    MDCNFG = 0x0B002BCC;

    uint32_t control;
    __asm__ volatile("mcr p15, 0, %0, c7, c5, 0" : : "r"(0)); /* invalidate both */
    __asm__ volatile("mrc p15, 0, %0, c1, c0, 0" : "=r"(control));
    __asm__ volatile("mcr p15, 0, %0, c1, c0, 0" : : "r"(control | CONTROL_ICACHE_AND_BTB));
}

ARM_CODE void system_run_at_104_mhz(void)
{
    CCCR = 0x02000108;
    /* The core stalls until its PLL has locked. */
    __asm__ volatile("mcr p14, 0, %0, c6, c0, 0" : : "r"(0xB) : "memory");
}

/* CRC-32 as zlib computes it. Integers hold the addresses, as the first is 0. */
static uint32_t crc32(uintptr_t from, uintptr_t to)
{
    uint32_t crc = UINT32_MAX;
    for (uintptr_t address = from; address < to; address++) {
        crc ^= *(const volatile uint8_t *)address;
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320 : 0);
    }
    return ~crc;
}

void system_identify(struct identity *identity)
{
    identity->build_id = crc32((uintptr_t)image_start, (uintptr_t)image_end);
    identity->image_length = (uintptr_t)image_end - (uintptr_t)image_start;
    identity->unique_id = UNIQUE_ID;
    identity->reset_cause = RCSR & RCSR_CAUSES;
    RCSR = RCSR_CAUSES;
}
