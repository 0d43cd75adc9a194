/* The clock manager, the power manager and the memory controller. */
#include "emulator.h"

enum { CCCR = 0x0, CKEN = 0x4, OSCC = 0x8, CCSR = 0xC };
enum { PSSR = 0x04, PCFR = 0x1C, RCSR = 0x30 };
enum { MDCNFG = 0x00, SA1110 = 0x64 };
/* In MDCNFG: all that describes the memory chips, and what that is for a PXA271's. */
enum { ALWAYS_SET = 1 << 27 | 1 << 11, WIRING = 0x0003F4FE, STACKED_SDRAM = 0x20CC };
enum { STACKED_FLASH = 0x1000 }; /* in SA1110 */
enum {
    CLOCKS_OF_MEMORY = 1 << 20 | 1 << 22,
    PLLS_LOCKED = 3 << 28,
    PINS_HELD = 0x20,
    I2C_PINS = 0x40
};

/* What things cost. docs/development/emulator.md says where these estimates come from. */
#define CORE_CYCLES_AN_INSTRUCTION 1.5
#define BUS_CYCLES_A_RAM_ACCESS 20
#define BUS_CYCLES_A_FLASH_HALF_WORD 32
#define PERIPHERAL_BUS_SECONDS (3 / 26e6) /* for a register, on top of what RAM costs */

static ps cost(const struct board *board, double seconds)
{
    double scale = board->emulator->cost_scale * (board->defects & HALF_SPEED ? 2 : 1);
    return 1 + (ps)(seconds * scale / board->crystal * (double)SECOND);
}

/* The CPU has written CLKCFG, which puts CCCR into effect. */
void system_configure_clocks(struct board *board, u32 clkcfg)
{
    struct system *system = &board->system;
    if (clkcfg & CHANGE_FREQUENCY)
        system->core_clock_in_use = system->core_clock;
    u32 setting = system->core_clock_in_use;
    double run = 13e6 * MAX(bits(setting, 4, 0), 2), turbo = run * MAX(bits(setting, 10, 7), 2) / 2;
    double core = clkcfg & HALF_TURBO ? turbo / 2 : clkcfg & TURBO ? turbo : run;
    double bus = clkcfg & FAST_BUS ? run : run / 2;
    if (setting & CORE_PLL_OFF)
        core = bus = 13e6;
    system->core_mhz = core / 1e6;
    system->bus_mhz = bus / 1e6;
    board->costs = (struct costs){
        .instruction = cost(board, CORE_CYCLES_AN_INSTRUCTION / core),
        .ram = cost(board, BUS_CYCLES_A_RAM_ACCESS / bus),
        .flash = cost(board, BUS_CYCLES_A_FLASH_HALF_WORD / bus),
        .peripheral = cost(board, BUS_CYCLES_A_RAM_ACCESS / bus + PERIPHERAL_BUS_SECONDS),
    };
}

void system_reset(struct board *board, u32 causes)
{
    /* A real chip starts with more units on. Starting with none is the stricter test. */
    board->system = (struct system){.clocks = CLOCKS_OF_MEMORY,
                                    .core_clock = 0x107,
                                    .sleep_status = PINS_HELD,
                                    .reset_causes = causes};
    system_configure_clocks(board, CHANGE_FREQUENCY);
}

bool system_pins_released(const struct board *board)
{
    return !(board->system.sleep_status & PINS_HELD);
}

bool system_has_i2c_pins(const struct board *board)
{
    return board->system.power[PCFR / 4] & I2C_PINS;
}

bool system_has_sdram(const struct board *board)
{
    return board->system.memory[MDCNFG / 4] & 1;
}

/* The program reads the flash's upper half, where the unique id is. */
void system_review_high_flash(struct board *board)
{
    const u32 *memory = board->system.memory;
    if (!memory[SA1110 / 4] || !memory[MDCNFG / 4])
        monitor_careless(board, "the flash's upper half was read before SA1110 and MDCNFG were set");
}

u32 clocks_read(struct board *board, u32 offset)
{
    const struct system *system = &board->system;
    switch (offset) {
    case CCCR: return system->core_clock;
    case CKEN: return system->clocks;
    case OSCC: return system->oscillator & 2 ? 3 : 0; /* the 32 kHz crystal starts at once */
    default: return system->core_clock_in_use | PLLS_LOCKED;
    }
}

void clocks_write(struct board *board, u32 offset, u32 value)
{
    struct system *system = &board->system;
    if (offset == CCCR)
        system->core_clock = value;
    else if (offset == OSCC)
        system->oscillator |= value;
    else if (offset == CKEN && (value & CLOCKS_OF_MEMORY) != CLOCKS_OF_MEMORY)
        board_crash(board, "CKEN turned off the clock of the memory that the code runs from");
    else if (offset == CKEN)
        system->clocks = value;
}

/* The power manager's other registers prepare for sleep, which is refused when it is entered. */
u32 power_read(struct board *board, u32 offset)
{
    const struct system *system = &board->system;
    return offset == PSSR ? system->sleep_status
         : offset == RCSR ? system->reset_causes
                          : system->power[offset / 4];
}

void power_write(struct board *board, u32 offset, u32 value)
{
    struct system *system = &board->system;
    if (offset == PSSR)
        system->sleep_status &= ~value;
    else if (offset == RCSR)
        system->reset_causes &= ~value;
    else
        system->power[offset / 4] = value;
    ssp_rewire(board);
}

u32 memory_controller_read(struct board *board, u32 offset)
{
    return board->system.memory[offset / 4];
}

void memory_controller_write(struct board *board, u32 offset, u32 value)
{
    if (offset == MDCNFG && ~value & ALWAYS_SET)
        monitor_misuse(board, "0x%08x clears a bit of MDCNFG that must always be set", value);
    else if (offset == MDCNFG && (value & WIRING) != STACKED_SDRAM)
        monitor_unmodelled(board, "0x%08x in MDCNFG, which describes other memory chips", value);
    else if (offset == SA1110 && value && value != STACKED_FLASH)
        monitor_unmodelled(board, "0x%08x in SA1110, which describes other memory chips", value);
    board->system.memory[offset / 4] = value;
}
