/* Which unit of the PXA271 is at which address, and whether it has a clock. */
#include "board.h"

struct unit {
    const char *name;
    u32 size; /* of its registers */
    u32 clock;
    u32 (*read)(struct board *, u32 offset);
    void (*write)(struct board *, u32 offset, u32 value);
};

/* Each unit begins at a whole MiB. */
#define AT(address) [((address) - 0x40000000) >> 20]
#define UNMODELLED(text) {.name = text, .size = 1 << 20}
enum { POWER_I2C = 0x40F00180 };

static const struct unit units[(SRAM_BASE - 0x40000000) >> 20] = {
    AT(0x40000000) = {"DMA", 0x1130, 0, dma_read, dma_write},
    AT(0x40100000) = UNMODELLED("FFUART"),
    AT(0x40200000) = UNMODELLED("BTUART"),
    AT(0x40300000) = UNMODELLED("the standard I2C unit"),
    AT(0x40400000) = UNMODELLED("I2S"),
    AT(0x40500000) = UNMODELLED("AC'97"),
    AT(0x40600000) = UNMODELLED("the USB client"),
    AT(0x40700000) = {"STUART", 0x30, CLOCK_STUART, uart_read, uart_write},
    AT(0x40800000) = UNMODELLED("the infrared port"),
    AT(0x40900000) = UNMODELLED("the real-time clock"),
    AT(0x40A00000) = {"the OS timer", 0xE0, CLOCK_TIMER, timer_read, timer_write},
    AT(0x40B00000) = UNMODELLED("PWM"),
    AT(0x40C00000) = UNMODELLED("PWM"),
    AT(0x40D00000) = {"the interrupt controller", 0xD0, 0, interrupts_read, interrupts_write},
    AT(0x40E00000) = {"GPIO", 0x14C, 0, gpio_read, gpio_write},
    AT(0x40F00000) = {"the power manager", 0x100, 0, power_read, power_write},
    AT(0x41000000) = UNMODELLED("SSP1"),
    AT(0x41100000) = UNMODELLED("the MMC controller"),
    AT(0x41300000) = {"the clock manager", 0x10, 0, clocks_read, clocks_write},
    AT(0x41400000) = UNMODELLED("the baseband link"),
    AT(0x41500000) = UNMODELLED("the keypad"),
    AT(0x41600000) = UNMODELLED("the SIM interface"),
    AT(0x41700000) = UNMODELLED("SSP2"),
    AT(0x41800000) = UNMODELLED("the Memory Stick controller"),
    AT(0x41900000) = {"SSP3", 0x40, CLOCK_SSP3, ssp_read, ssp_write},
    AT(0x44000000) = UNMODELLED("the LCD controller"),
    AT(0x48000000) = {"the memory controller", 0x68, 0, memory_controller_read,
                      memory_controller_write},
    AT(0x4C000000) = UNMODELLED("the USB host"),
    AT(0x50000000) = UNMODELLED("the camera interface"),
    AT(0x58000000) = UNMODELLED("the SRAM's power control"),
};
static const struct unit power_i2c = {"the power I2C unit", 0x1A4, CLOCK_POWER_I2C, i2c_read,
                                      i2c_write};

static const struct unit *unit_at(u32 address)
{
    return address - POWER_I2C < 0x80 ? &power_i2c : &units[(address - 0x40000000) >> 20];
}

u32 bus_unmodelled(struct board *board, u32 address)
{
    board_limit(board, "register 0x%08x of %s", address, unit_at(address)->name);
    return 0;
}

/* The unit that answers, or NULL. Without its clock a unit reads as zero and ignores writes. */
INLINE const struct unit *answering(struct board *board, u32 address, const char *access)
{
    const struct unit *unit = unit_at(address);
    if ((address & 0xFFFFF) >= unit->size)
        board_crash(board, "%s 0x%08x, which is no register of the PXA271", access, address);
    else if (!unit->read)
        board_limit(board, "%s (register 0x%08x)", unit->name, address);
    else if ((board->system.clocks & unit->clock) == unit->clock)
        return unit;
    return NULL;
}

u32 bus_read(struct board *board, u32 address, unsigned size)
{
    const struct unit *unit = answering(board, address, "read from");
    return unit ? bits(unit->read(board, address & 0xFFFFC) >> 8 * (address & 3), 8 * size - 1, 0)
                : 0;
}

void bus_write(struct board *board, u32 address, unsigned size, u32 value)
{
    const struct unit *unit = answering(board, address, "write to");
    value = bits(value, 8 * size - 1, 0);
    if (unit && address & 3) {
        board_limit(board, "a write to the upper bytes of a register (0x%08x)", address);
    } else if (unit) {
        pxa271_review_write(board, address, value);
        unit->write(board, address & 0xFFFFF, value);
    }
}
