/* The DMA controller can be set up, as drivers do whether or not they use it, but not started. */
#include "board.h"

enum { DCSR_END = 0x80, DINT = 0xF0, HIGH_REQUESTS = 0x1100 };
enum { STOPPED_CHANNEL = 1 << 3 };

void dma_reset(struct board *board)
{
    memset(&board->dma, 0, sizeof board->dma);
}

static u32 *latch(struct board *board, u32 offset)
{
    if (offset < sizeof board->dma.registers)
        return &board->dma.registers[offset / 4];
    if (offset >= HIGH_REQUESTS)
        return &board->dma.high_requests[(offset - HIGH_REQUESTS) / 4];
    bus_unmodelled(board, 0x40000000 + offset);
    return NULL;
}

u32 dma_read(struct board *board, u32 offset)
{
    const u32 *value = latch(board, offset);
    return offset < DCSR_END ? STOPPED_CHANNEL : offset == DINT || !value ? 0 : *value;
}

void dma_write(struct board *board, u32 offset, u32 value)
{
    u32 *target = latch(board, offset);
    if (offset < DCSR_END && value >> 31)
        board_limit(board, "DMA transfers (channel %u was started)", offset / 4);
    else if (target)
        *target = value;
}
