/* The core's accesses to memory. SRAM and cached code are here, and the rest in memory.c. */
#pragma once

#include "board.h"

u32 memory_load(struct board *, u32 address, unsigned size);
void memory_store(struct board *, u32 address, unsigned size, u32 value);
int64_t memory_fetch(struct board *, u32 address, unsigned size); /* negative after a fault */
u8 *memory_ram(struct board *, u32 address);                      /* NULL if there is none */
void memory_power_up(struct board *, u64 seed);

INLINE bool is_register(u32 address)
{
    return address >= 0x40000000 && address < SRAM_BASE;
}

/* Whether an access is to SRAM, and aligned. */
INLINE bool is_plain(u32 address, unsigned size)
{
    return (address & ~(SRAM_SIZE - size)) == SRAM_BASE;
}

INLINE u32 load(struct board *board, u32 address, unsigned size)
{
    if (!LIKELY(is_plain(address, size)))
        return memory_load(board, address, size);
    board->now += board->costs.ram;
    if (board->marks && board->marks[address - SRAM_BASE] & SHARED)
        races_load(board, address);
    return get_bytes(&board->sram[address - SRAM_BASE], size);
}

INLINE void store(struct board *board, u32 address, unsigned size, u32 value)
{
    monitor_stack(board);
    if (!LIKELY(is_plain(address, size) && !board->busy_loop.probing && !board->marks)) {
        memory_store(board, address, size, value);
        return;
    }
    board->now += board->costs.ram;
    memcpy(&board->sram[address - SRAM_BASE], &value, size);
}

INLINE bool fetch(struct board *board, u32 address, unsigned size, u32 *word)
{
    const struct cpu *cpu = &board->cpu;
    if (LIKELY(cpu->cached[address / LINE % CACHE_LINES] == (address & ~(LINE - 1u)))) {
        *word = get_bytes(&cpu->cache[address % sizeof cpu->cache], size);
        return true;
    }
    int64_t fetched = memory_fetch(board, address, size);
    *word = (u32)fetched;
    return fetched >= 0;
}
