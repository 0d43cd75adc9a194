#include "emulator.h"

/* More than two of the longest frames, with the lag between boards. */
#define MEMORY (11 * MILLISECOND)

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

/* A level as a multiple of the noise's power. A signal whose level is 0 adds nothing. */
static double power_of(int level)
{
    static const double decade[] = {1, 1.259, 1.585, 1.995, 2.512, 3.162, 3.981, 5.012, 6.31, 7.943};
    double power = level > 0 ? decade[level % 10] : 0;
    for (; level >= 10; level -= 10)
        power *= 10;
    return power;
}

/* The nearest whole level, or 0 for less than the noise. */
static int level_of(double power)
{
    const double half_a_decibel = 1.122;
    int level = 0;
    for (; power >= 10; power /= 10)
        level += 10;
    for (int more = 1; power * half_a_decibel >= power_of(more); more++)
        level++;
    return level;
}

/* What a board receives on a frequency from some moment on, and until when that stays so. */
struct signal {
    int level;
    ps until;
};

/* Signals that overlap add their powers. `except` is a frame to leave out, or NULL. */
static struct signal signal_at(const struct board *board, unsigned frequency, ps when,
                               const struct frame *except)
{
    const struct room *room = &board->emulator->air.room;
    double power = power_of(room_wifi_level(room, frequency, when));
    ps until = room_next_change(room, when);
    if (air_is_jammed(board, frequency))
        power += power_of(FULL_LEVEL);
    for (const struct frame *frame = NULL; (frame = air_earlier(board, frame));) {
        if (frame == except || frame->frequency != frequency || frame->silent_at <= when)
            continue;
        if (frame->start > when) {
            until = MIN(until, frame->start);
        } else {
            until = MIN(until, frame->silent_at);
            power += power_of(air_level(board, frame));
        }
    }
    return (struct signal){level_of(power), until};
}

/* The chance that a frame survives interference that is so many decibels weaker. This is the curve
 * that TinyOS's simulator has for the CC2420, in tos/lib/tossim/CpmModelC.nc. */
static double chance_to_survive(int margin)
{
    static const double chances[] = {0, 0, 0, 0, 0.07, 0.79, 0.99, 1};
    return chances[MIN(MAX(margin, 0), 7)];
}

/* Whether the board gets this frame damaged. */
bool air_damages(const struct board *board, const struct frame *frame)
{
    if (frame->silent_at < frame->end || air_is_jammed(board, frame->frequency))
        return true;
    int interference = 0;
    for (ps at = frame->start; at < frame->end;) {
        struct signal others = signal_at(board, frame->frequency, at, frame);
        interference = MAX(interference, others.level);
        at = others.until;
    }
    if (!interference)
        return false;
    double chance = chance_to_survive(air_level(board, frame) - interference);
    return room_luck(&board->emulator->air.room, frame, board->index) >= chance;
}

/* The board's mean signal over a span, in decibels above its noise. */
int air_mean_level(const struct board *board, unsigned frequency, ps from, ps to)
{
    ps sum = 0;
    for (ps at = from; at < to;) {
        struct signal signal = signal_at(board, frequency, at, NULL);
        sum += signal.level * (MIN(signal.until, to) - at);
        at = signal.until;
    }
    return (int)(sum / (to - from));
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
