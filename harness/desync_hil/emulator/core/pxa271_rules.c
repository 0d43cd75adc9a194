/* What the PXA271's manuals ask of a program, and the settings whose effect the model lacks.
 * A breach is noted and changes nothing, as a real chip may well get by with it for a while. */
#include "board.h"

enum { FASTEST_CORE = 416, FASTEST_BUS = 208 }; /* MHz */
/* The core's voltage at power-up is not known, but TinyOS runs this fast before it sets one. */
enum { FASTEST_AT_ANY_START = 104 };
/* The data sheet allows 850 mV at 13 MHz, but TinyOS used that and later called it unreliable. */
enum { LEAST_TRUSTED_MILLIVOLTS = 900 };
enum { DATA_CACHE = 1 << 2, DEFINED_IN_CONTROL = 0x3BFF }; /* CP15's */

/* The least voltage that any source gives for each pair of clocks, in rising order. */
static const struct operating_point {
    u16 core, bus, millivolts;
} operating_points[] = {
    {104, 0, 900}, {156, 0, 1000}, {208, 0, 1050}, {208, 208, 1150}, {312, 208, 1250},
    {416, 208, 1350},
};

/* Between two points, the lower one counts. */
static unsigned least_millivolts(const struct system *system)
{
    unsigned least = 0;
    for (unsigned n = 0; n < COUNT(operating_points); n++)
        if (system->core_mhz >= operating_points[n].core
            && system->bus_mhz >= operating_points[n].bus)
            least = operating_points[n].millivolts;
    return least;
}

/* The core's clock or its voltage has changed. The PMIC can give no voltage that is too high. */
void pxa271_review_voltage(struct board *board)
{
    unsigned given = board->pmic.core_millivolts, least = least_millivolts(&board->system);
    double mhz = board->system.core_mhz;
    if (!given && mhz > FASTEST_AT_ANY_START)
        monitor_unmodelled(board, "a core at %g MHz on the voltage that the PMIC starts with", mhz);
    else if (given && given < least)
        monitor_misuse(board, "the core has %u mV, but needs %u mV or more at %g MHz", given, least,
                       mhz);
    else if (given && given < LEAST_TRUSTED_MILLIVOLTS)
        monitor_doubtful(board, "a core voltage of only %u mV", given);
}

static void review_reserved(struct board *board, const char *name, u32 value, u32 reserved)
{
    if (value & reserved)
        monitor_unmodelled(board, "0x%08x in %s, which sets a reserved bit", value, name);
}

/* The CPU has written CLKCFG, and the clocks have followed. */
void pxa271_review_clocks(struct board *board, u32 clkcfg)
{
    const struct system *system = &board->system;
    u32 cccr = system->core_clock_in_use;
    review_reserved(board, "CLKCFG", clkcfg, ~15u);
    if (cccr & PERIPHERAL_PLL_OFF)
        monitor_unmodelled(board, "0x%08x in CCCR, which stops the peripherals' PLL", cccr);
    if (cccr & CORE_PLL_OFF)
        return;
    if (clkcfg & HALF_TURBO)
        monitor_doubtful(board, "CLKCFG selects half-turbo, which can hang the core (erratum 37)");
    if (bits(cccr, 4, 0) == 31 || bits(cccr, 10, 7) > 6)
        monitor_doubtful(board, "0x%08x in CCCR has a reserved multiplier", cccr);
    if (system->core_mhz > FASTEST_CORE)
        monitor_misuse(board, "the core runs at %g MHz, above a PXA271's 416", system->core_mhz);
    else if (system->bus_mhz > FASTEST_BUS)
        monitor_misuse(board, "the system bus runs at %g MHz, above its 208", system->bus_mhz);
    else
        pxa271_review_voltage(board);
}

/* CP15's control register is being written, with the MMU off. */
void pxa271_review_control(struct board *board, u32 value)
{
    review_reserved(board, "CP15's control register", value, ~(u32)DEFINED_IN_CONTROL);
    if (value & DATA_CACHE)
        monitor_doubtful(board, "the data cache was enabled without the MMU");
}

static void review_bits(struct board *board, const char *name, u32 value, u32 reserved, u32 lacking)
{
    review_reserved(board, name, value, reserved);
    if (value & lacking)
        monitor_unmodelled(board, "bit %d of %s", __builtin_ctz(value & lacking), name);
}

/* Status registers and CKEN are not here: a spare 1 in them clears or starts nothing. */
void pxa271_review_write(struct board *board, u32 address, u32 value)
{
    switch (address) {
    case 0x40700004: return review_reserved(board, "STUART's IER", value, ~0xFFu);
    case 0x40700008: /* words of four bytes */
        return review_bits(board, "STUART's FCR", value, ~0xFFu, BIT(5));
    case 0x4070000C: return review_reserved(board, "STUART's LCR", value, ~0xFFu);
    case 0x40700010: return review_reserved(board, "STUART's MCR", value, ~0x3Fu);
    case 0x40A00018: return review_reserved(board, "OWER", value, ~1u);
    case 0x40A0001C: return review_reserved(board, "OIER", value, ~0xFFFu);
    case 0x40A000C0 ... 0x40A000DC: return review_reserved(board, "an OMCR", value, ~0x3FFu);
    case 0x40D00014: return review_reserved(board, "ICCR", value, ~1u);
    case 0x40F0001C: /* a reset by GPIO 1, the PMIC's line; the chip's own changes of voltage */
        return review_bits(board, "PCFR", value, ~0xDCD7u, BIT(4) | BIT(10));
    case 0x40F00190: return review_reserved(board, "PICR", value, ~0xFFFFu);
    case 0x41300000: return review_reserved(board, "CCCR", value, ~0xCE00079Fu);
    case 0x41300008: return review_reserved(board, "OSCC", value, ~0x7Fu);
    case 0x41900000: /* network mode, and the audio and network clocks */
        return review_bits(board, "SSP3's SSCR0", value, 7 << 27, BIT(31) | BIT(30) | BIT(21));
    case 0x41900004: /* a floating TXD, a clock that never stops, and the FIFOs' test mode */
        return review_bits(board, "SSP3's SSCR1", value, BIT(17), BIT(31) | BIT(23) | BIT(14));
    }
}
