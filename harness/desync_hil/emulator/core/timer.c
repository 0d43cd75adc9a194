/* The OS timer. Channels 0 to 3 share a counter at 3.25 MHz, and the last is also the watchdog.
 * Channels 4 to 11 have counters and rates of their own. */
#include "board.h"

enum {
    OSCR0 = 0x10,
    OSSR = 0x14,
    OWER = 0x18,
    OIER = 0x1C,
    OSCR4 = 0x40,
    OSMR4 = 0x80,
    OMCR4 = 0xC0
};
enum {
    RATE = 0x07,
    ZERO_ON_MATCH = 0x08,
    PERIODIC = 0x40,
    OWN_COUNTER = 0x80,
    SYNC_OR_SNAPSHOT = 0x330
};
enum { WATCHDOG_CHANNEL = 3 };

static const double hertz[RATE + 1] = {0, 32768, 1000, 1, 1e6}; /* the rest are external clocks */

static int64_t ticks_at(const struct timer *timer, const struct counter *counter, ps when)
{
    return (int64_t)((double)(when - timer->epoch) * counter->rate);
}

static u32 count_now(const struct board *board, const struct counter *counter)
{
    return (u32)ticks_at(&board->timer, counter, board->now) + counter->offset;
}

/* When a counter will have gone on by so many ticks. */
static ps time_after(const struct board *board, const struct counter *counter, int64_t ticks)
{
    if (counter->rate == 0)
        return NEVER;
    const struct timer *timer = &board->timer;
    int64_t tick = ticks_at(timer, counter, board->now) + ticks;
    double span = (double)tick / counter->rate;
    if (span >= (double)(NEVER - timer->epoch))
        return NEVER;
    ps when = timer->epoch + (ps)span;
    while (ticks_at(timer, counter, when) < tick) /* rounding */
        when += 100;
    return when;
}

static void set_counter(struct board *board, struct counter *counter, double rate, u32 count)
{
    *counter = (struct counter){.rate = rate};
    counter->offset = count - count_now(board, counter);
}

static double rate_of(const struct board *board, unsigned channel)
{
    double nominal = channel < 4 ? 3.25e6 : hertz[board->timer.controls[channel] & RATE];
    return nominal * board->crystal / (double)SECOND;
}

static struct counter *counter_of(struct timer *timer, unsigned channel)
{
    return &timer->counters[timer->controls[channel] & OWN_COUNTER ? channel : channel & ~3u];
}

/* A match is on equality, so a value just passed comes a whole wrap later. */
static ps time_of_match(struct board *board, unsigned channel, u32 value)
{
    const struct counter *counter = counter_of(&board->timer, channel);
    return time_after(board, counter, (int64_t)(value - count_now(board, counter) - 1) + 1);
}

static void arm(struct board *board, unsigned channel)
{
    struct timer *timer = &board->timer;
    bool is_watchdog = channel == WATCHDOG_CHANNEL && timer->watchdog;
    bool acts = channel >= 4 && (timer->controls[channel] & (ZERO_ON_MATCH | PERIODIC)) != PERIODIC;
    bool matters = timer->enabled & BIT(channel) || is_watchdog || acts;
    timer->due[channel] = matters ? time_of_match(board, channel, timer->matches[channel]) : NEVER;
    if (is_watchdog)
        timer->watchdog_span = timer->due[channel] - board->now;
}

static void arm_channels(struct board *board, u32 channels)
{
    ps first = NEVER;
    for (unsigned channel = 0; channel < TIMER_CHANNELS; channel++) {
        if (channels & BIT(channel))
            arm(board, channel);
        first = MIN(first, board->timer.due[channel]);
    }
    board_schedule(board, EVENT_TIMER, first);
}

/* The channels that may share a counter with this one. */
static u32 group_of(unsigned channel)
{
    return 15u << (channel & ~3u);
}

static void set_status(struct board *board, u32 status)
{
    board->timer.status = status;
    interrupts_drive(board, 15u << SOURCE_TIMER_0 | BIT(SOURCE_TIMERS_4_TO_11),
                     (status & 15) << SOURCE_TIMER_0
                         | (status >> 4 ? BIT(SOURCE_TIMERS_4_TO_11) : 0));
}

void timer_reset(struct board *board)
{
    board->timer =
        (struct timer){.epoch = board->now, .watchdog_span = NEVER, .watchdog_armed_at = -1};
    set_counter(board, &board->timer.counters[0], rate_of(board, 0), 0);
    arm_channels(board, UINT32_MAX);
}

void timer_match(struct board *board)
{
    struct timer *timer = &board->timer;
    u32 matched = 0, moved = 0;
    for (unsigned channel = 0; channel < TIMER_CHANNELS; channel++) {
        if (timer->due[channel] > board->now)
            continue;
        matched |= BIT(channel);
        u32 control = timer->controls[channel], match = timer->matches[channel];
        struct counter *counter = &timer->counters[channel];
        if (channel < 4 || counter != counter_of(timer, channel))
            continue;
        if (!(control & PERIODIC))
            set_counter(board, counter, 0, match);
        if (control & ZERO_ON_MATCH)
            counter->offset -= match;
        moved |= group_of(channel);
    }
    if (board->system.clocks & CLOCK_TIMER) {
        if (matched & BIT(WATCHDOG_CHANNEL) && timer->watchdog) {
            board->bitten = true; /* the CPU may be in mid-instruction, so the reset has to wait */
            board_look_up(board);
            return;
        }
        set_status(board, timer->status | (matched & timer->enabled));
    }
    arm_channels(board, matched | moved);
}

/* The channel of a register in one of the rows for channels 4 to 11, or 0. */
static unsigned channel_in(u32 row, u32 offset)
{
    return offset - row < 32 ? 4 + (offset - row) / 4 : 0;
}

u32 timer_read(struct board *board, u32 offset)
{
    struct timer *timer = &board->timer;
    unsigned channel = channel_in(OSCR4, offset);
    if (channel || offset == OSCR0) {
        if (board->busy_loop.probing)
            busy_loop_steady_until(board, time_after(board, &timer->counters[channel], 1));
        return count_now(board, &timer->counters[channel]);
    }
    if ((channel = channel_in(OSMR4, offset)) || offset < OSCR0)
        return timer->matches[channel ? channel : offset / 4];
    if ((channel = channel_in(OMCR4, offset)))
        return timer->controls[channel];
    switch (offset) {
    case OSSR: return timer->status;
    case OWER: return timer->watchdog;
    case OIER: return timer->enabled;
    default: return bus_unmodelled(board, 0x40A00000 + offset);
    }
}

static void write_control(struct board *board, unsigned channel, u32 value)
{
    struct counter *counter = &board->timer.counters[channel];
    if (value & SYNC_OR_SNAPSHOT || (value & RATE) > 4)
        board_limit(board,
                    "a timer's external clocks, synchronisation or snapshots (OMCR%u = 0x%x)",
                    channel, value);
    board->timer.controls[channel] = value;
    set_counter(board, counter, counter->rate == 0 ? 0 : rate_of(board, channel),
                count_now(board, counter));
    arm_channels(board, group_of(channel));
}

void timer_write(struct board *board, u32 offset, u32 value)
{
    struct timer *timer = &board->timer;
    unsigned channel = channel_in(OSCR4, offset);
    if (channel || offset == OSCR0) { /* this also starts the counter */
        set_counter(board, &timer->counters[channel], rate_of(board, channel), value);
        arm_channels(board, group_of(channel));
    } else if ((channel = channel_in(OSMR4, offset)) || offset < OSCR0) {
        channel = channel ? channel : offset / 4;
        if (board->marks)
            races_match(board, time_of_match(board, channel, value));
        timer->matches[channel] = value;
        arm_channels(board, BIT(channel));
    } else if ((channel = channel_in(OMCR4, offset))) {
        write_control(board, channel, value);
    } else if (offset == OSSR) {
        set_status(board, timer->status & ~value);
    } else if (offset == OWER) {
        timer->watchdog |= value & 1; /* only a reset disarms it */
        timer->watchdog_armed_at = timer->watchdog ? board->now : -1;
        arm_channels(board, BIT(WATCHDOG_CHANNEL));
    } else if (offset == OIER) {
        u32 changed = timer->enabled ^ value;
        timer->enabled = bits(value, TIMER_CHANNELS - 1, 0);
        arm_channels(board, changed);
    } else {
        bus_unmodelled(board, 0x40A00000 + offset);
    }
}
