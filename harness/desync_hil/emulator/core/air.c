#include "emulator.h"

/* More than two of the longest frames, with the lag between boards. */
#define MEMORY (11 * MILLISECOND)

static bool reaches(const struct emulator *emulator, unsigned sender, unsigned receiver)
{
    return sender != receiver && !emulator->air.cut[sender * emulator->count + receiver];
}

struct frame *air_transmit(struct board *board, unsigned frequency, ps start, ps sfd)
{
    struct emulator *emulator = board->emulator;
    struct air *air = &emulator->air;
    struct frame *frame = &air->frames[++air->sent & (air->capacity - 1)];
    *frame = (struct frame){
        .serial = air->sent, .sender = board->index, .frequency = frequency,
        .announced = board->now, .start = start, .sfd = sfd,
        .lost = (double)(next_random(&air->random) >> 11) * 0x1p-53 < air->loss,
    };
    for (unsigned index = 0; index < emulator->count; index++) {
        if (reaches(emulator, board->index, index)) {
            cc2420_announce(emulator->boards[index], frame);
            board_book_turn(emulator->boards[index]);
        }
    }
    return frame;
}

struct frame *air_frame(const struct board *board, u64 serial)
{
    const struct air *air = &board->emulator->air;
    struct frame *frame = &air->frames[serial & (air->capacity - 1)];
    return serial && frame->serial == serial ? frame : NULL;
}

const struct frame *air_earlier(const struct board *board, const struct frame *later)
{
    for (u64 serial = later ? later->serial - 1 : board->emulator->air.sent;; serial--) {
        const struct frame *frame = air_frame(board, serial);
        if (!frame || frame->announced < board->now - MEMORY)
            return NULL;
        if (reaches(board->emulator, frame->sender, board->index))
            return frame;
    }
}

bool air_is_jammed(const struct board *board, unsigned frequency)
{
    unsigned above = frequency + 2 - CHANNEL_11;
    return above < 16 * 5 && board->emulator->air.jammed & BIT(11 + above / 5);
}

/* Whether the board gets this frame damaged. There is no capture effect. */
bool air_damages(const struct board *board, const struct frame *frame)
{
    for (const struct frame *other = NULL; (other = air_earlier(board, other));)
        if (other != frame && other->frequency == frame->frequency
            && MAX(other->start, frame->start) < MIN(other->silent_at, frame->end))
            return true;
    return frame->silent_at < frame->end || air_is_jammed(board, frame->frequency);
}

/* The board's mean signal over a span, in decibels above its noise. */
int air_mean_level(const struct board *board, unsigned frequency, ps from, ps to)
{
    ps sum = air_is_jammed(board, frequency) ? FULL_LEVEL * (to - from) : 0;
    for (const struct frame *frame = NULL; (frame = air_earlier(board, frame));)
        if (frame->frequency == frequency)
            sum += frame->level * MAX(MIN(frame->silent_at, to) - MAX(frame->start, from), 0);
    return (int)MIN(sum / (to - from), FULL_LEVEL);
}

/* As far as frames have been announced. */
bool air_is_quiet_from(const struct board *board, ps when)
{
    for (const struct frame *frame = NULL; (frame = air_earlier(board, frame));)
        if (frame->silent_at > when)
            return false;
    return true;
}
