/* Finds writes past the end of a variable: into the padding behind it, or by a loop that has been
 * filling it and goes on into the next one at the same stride and the same pace. */
#include "board.h"

enum { LONGEST_STRIDE = 16, LEAST_ROUNDS = 3 };

static bool enters_a_variable(const struct board *board, u32 from, u32 to)
{
    for (u32 address = from + 1; address <= to; address++)
        if (board->marks[address - SRAM_BASE] & FIRST)
            return true;
    return false;
}

void overruns_store(struct board *board, u32 address, unsigned size)
{
    u32 hits = get_bytes(&board->marks[address - SRAM_BASE], size) & IN_ANY_BYTE(GUARDED);
    if (hits) {
        u32 first_hit = address + (u32)__builtin_ctz(hits) / 8;
        monitor_finding(board, OVERRUN_OF_VARIABLE, first_hit, "padding");
    }

    struct sweep *sweep = &board->sweeps[board->cpu.pc / 2 % COUNT(board->sweeps)], last = *sweep;
    *sweep = (struct sweep){board->cpu.pc, address, address - last.address, 0, board->now,
                            board->now - last.at};
    if (last.pc != sweep->pc || last.stride != sweep->stride || last.pace != sweep->pace
        || sweep->stride - 1 >= LONGEST_STRIDE)
        return;
    if (!enters_a_variable(board, last.address, address))
        sweep->rounds = last.rounds + 1;
    else if (last.rounds >= LEAST_ROUNDS)
        monitor_finding(board, OVERRUN_OF_VARIABLE, last.address, "the next variable");
}
