/* A race is reported only when it has happened: code loads a variable, a handler changes it, and
 * the code stores over that a few instructions later. To make that likely, a load of this kind
 * takes longer when an event is near, as it might on a real bus. */
#include "board.h"

#define LONGEST_STALL (40 * MICROSECOND)
#define BRIEF_HANDLER (10 * MICROSECOND)
enum { NEAR = 64 }; /* bytes of code from the load to the store */

static bool in_handler(const struct board *board)
{
    return monitor_in_handler_since(board) != NEVER;
}

static bool is_suspect(const struct races *races, u32 pc)
{
    for (unsigned n = 0; n < COUNT(races->suspects); n++)
        if (races->suspects[n] == pc)
            return true;
    return false;
}

void races_load(struct board *board, u32 address)
{
    struct races *races = &board->races;
    if (in_handler(board))
        return;
    races->address = address;
    races->pc = board->cpu.pc;
    races->handler_pc = 0;
    ps wait = board->next_event - board->now;
    if (wait > 0 && wait < LONGEST_STALL && is_suspect(races, races->pc)) {
        board->now += wait;
        busy_loop_disturbed(board);
    }
}

void races_store(struct board *board, u32 address, unsigned size, u32 value)
{
    struct races *races = &board->races;
    u8 *mark = &board->marks[address - SRAM_BASE];
    bool changes = memcmp(&board->sram[address - SRAM_BASE], &value, size);
    if (in_handler(board)) {
        *mark |= changes ? SHARED : 0;
        if (changes && address == races->address)
            races->handler_pc = board->cpu.pc;
        return;
    }
    if (address != races->address)
        return;
    races->address = 0;
    if (board->cpu.pc - races->pc > NEAR || (board->cpu.control & IRQ_MASKED && !races->handler_pc))
        return;
    if (!is_suspect(races, races->pc))
        races->suspects[races->suspected++ % COUNT(races->suspects)] = races->pc;
    /* Code may clear a variable on purpose, whatever a handler has just put there. */
    if (races->handler_pc && changes && bits(value, 8 * size - 1, 0))
        monitor_finding(board, RACE, address,
                        "an interrupt handler changed it at PC 0x%08x", races->handler_pc);
}

/* A timer's match register is about to be written. A handler could come first and take so long that
 * the counter passes the value, which a program can find out only by looking afterwards. */
void races_match(struct board *board, ps due)
{
    if (!(board->cpu.control & IRQ_MASKED) && due - board->now < BRIEF_HANDLER) {
        board->now = due;
        busy_loop_disturbed(board);
    }
}
