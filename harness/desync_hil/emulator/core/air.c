#include "emulator.h"

/* More than two of the longest frames, with the lag between boards. */
#define MEMORY (11 * MILLISECOND)
enum { CAPTURE = 3 }; /* decibels by which a frame must be stronger to survive another */

static bool reaches(const struct emulator *emulator, unsigned sender, unsigned receiver)
{
    if (sender == emulator->count)
        return true;
    return sender != receiver && !emulator->air.cut[sender * emulator->count + receiver];
}

struct frame *air_transmit(struct board *board, unsigned frequency, ps start, ps sfd)
{
    return air_begin(board->emulator, board->index, frequency, board->now, start, sfd);
}

struct frame *air_begin(struct emulator *emulator, unsigned sender, unsigned frequency, ps now,
                        ps start, ps sfd)
{
    struct air *air = &emulator->air;
    struct frame *frame = &air->frames[++air->sent & (air->capacity - 1)];
    *frame = (struct frame){
        .serial = air->sent, .sender = sender, .frequency = frequency,
        .announced = now, .start = start, .sfd = sfd,
        .lost = fraction(next_random(&air->random)) < air->loss,
    };
    for (unsigned index = 0; index < emulator->count; index++) {
        if (reaches(emulator, sender, index)) {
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

bool air_is_lost(const struct board *board, const struct frame *frame)
{
    return frame->lost || room_loses(board->emulator, frame, board->index);
}

/* At this board, in decibels above its noise. It cannot receive a frame whose level is 0. */
int air_level(const struct board *board, const struct frame *frame)
{
    return MAX(frame->level + room_gain(board->emulator, frame->sender, board->index), 0);
}

/* Whether the board gets this frame damaged. */
bool air_damages(const struct board *board, const struct frame *frame)
{
    const struct room *room = &board->emulator->air.room;
    int harmless = MAX(air_level(board, frame) - CAPTURE, 0);
    for (const struct frame *other = NULL; (other = air_earlier(board, other));)
        if (other != frame && other->frequency == frame->frequency
            && MAX(other->start, frame->start) < MIN(other->silent_at, frame->end)
            && air_level(board, other) > harmless)
            return true;
    for (ps at = frame->start; at < frame->end; at = room_next_change(room, at))
        if (room_wifi_level(room, frame->frequency, at) > harmless)
            return true;
    return frame->silent_at < frame->end || air_is_jammed(board, frame->frequency);
}

/* The board's mean signal over a span, in decibels above its noise. */
int air_mean_level(const struct board *board, unsigned frequency, ps from, ps to)
{
    const struct room *room = &board->emulator->air.room;
    ps sum = air_is_jammed(board, frequency) ? FULL_LEVEL * (to - from) : 0;
    for (const struct frame *frame = NULL; (frame = air_earlier(board, frame));)
        if (frame->frequency == frequency)
            sum += air_level(board, frame)
                 * MAX(MIN(frame->silent_at, to) - MAX(frame->start, from), 0);
    for (ps at = from; at < to; at = room_next_change(room, at))
        sum += room_wifi_level(room, frequency, at) * (MIN(room_next_change(room, at), to) - at);
    return (int)MIN(sum / (to - from), FULL_LEVEL);
}

/* As far as frames have been announced, and until the Wi-Fi next changes. */
bool air_is_quiet_from(const struct board *board, ps when)
{
    const struct room *room = &board->emulator->air.room;
    for (const struct frame *frame = NULL; (frame = air_earlier(board, frame));)
        if (frame->silent_at > when)
            return false;
    return !room_wifi_level(room, board->radio.frequency, when)
        && !room_wifi_level(room, board->radio.frequency, board->now);
}
