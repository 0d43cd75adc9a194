/* The interrupt controller. Sources are levels, cleared in their own units. */
#include "board.h"

enum { ICIP = 0x00, ICMR = 0x04, ICLR = 0x08, ICFP = 0x0C, ICPR = 0x10, ICCR = 0x14, ICHP = 0x18 };
enum { IPR0 = 0x1C, ICIP2 = 0x9C, ICMR2 = 0xA0, ICLR2 = 0xA4, IPR32 = 0xB0 };
enum { ONLY_ENABLED_WAKE = 1 };

void interrupts_reset(struct board *board)
{
    memset(&board->interrupts, 0, sizeof board->interrupts);
}

/* Set the lines in the mask `sources` to the bits of `raised`. */
void interrupts_drive(struct board *board, u32 sources, u32 raised)
{
    struct interrupts *unit = &board->interrupts;
    unit->pending = (unit->pending & ~sources) | raised;
    u32 enabled = unit->pending & unit->mask;
    unit->irq = enabled & ~unit->level;
    unit->fiq = enabled & unit->level;
    unit->wake = unit->control & ONLY_ENABLED_WAKE ? enabled : unit->pending;
    if (enabled & raised)
        board_look_up(board);
}

/* One half of ICHP: a valid bit, and the first of these sources to be listed in an IPR. */
static u32 highest(const struct interrupts *unit, u32 sources)
{
    for (unsigned rank = 0; sources && rank < COUNT(unit->priorities); rank++) {
        u32 source = unit->priorities[rank] & 0x3F;
        if (unit->priorities[rank] >> 31 && source < 32 && sources >> source & 1)
            return 0x8000 | source;
    }
    return 0;
}

/* NULL for a register that cannot be written. No source of the second bank is modelled. */
static u32 *setting(struct interrupts *unit, u32 offset)
{
    switch (offset) {
    case ICMR: return &unit->mask;
    case ICLR: return &unit->level;
    case ICCR: return &unit->control;
    case ICMR2: return &unit->second_mask;
    case ICLR2: return &unit->second_level;
    }
    if (offset >= IPR32)
        return &unit->priorities[32 + (offset - IPR32) / 4];
    return offset >= IPR0 && offset < ICIP2 ? &unit->priorities[(offset - IPR0) / 4] : NULL;
}

u32 interrupts_read(struct board *board, u32 offset)
{
    struct interrupts *unit = &board->interrupts;
    switch (offset) {
    case ICIP: return unit->irq;
    case ICFP: return unit->fiq;
    case ICPR: return unit->pending;
    case ICHP: return highest(unit, unit->irq) << 16 | highest(unit, unit->fiq);
    }
    u32 *value = setting(unit, offset);
    return value ? *value : 0;
}

void interrupts_write(struct board *board, u32 offset, u32 value)
{
    u32 *target = setting(&board->interrupts, offset);
    if (target)
        *target = value;
    interrupts_drive(board, 0, board->interrupts.pending);
}
