#include "timer.h"

#include "irq.h"
#include "platform.h"
#include "pxa27x.h"
#include "watchdog.h"

enum { CHANNEL = 0, MATCH_MARGIN = 16, POLLS_PER_TICK_MAX = 32 };

void timer_init(void)
{
    OSSR = BIT(CHANNEL);
    OIER = BIT(CHANNEL);
}

uint32_t timer_interrupt(void)
{
    OSSR = BIT(CHANNEL);
    return EVENT_ALARM;
}

void timer_delay(int32_t ticks)
{
    ticks_t start = OSCR;
    for (int32_t polls = ticks * POLLS_PER_TICK_MAX; polls > 0; polls--)
        if (ticks_between(start, OSCR) > ticks)
            break;
}

ticks_t clock_now(void)
{
    return OSCR;
}

void clock_set(ticks_t now)
{
    watchdog_feed(now);
    OSCR = now;
}

void alarm_set(ticks_t when)
{
    OSMR(CHANNEL) = when;
    /* The match is on equality: a time just missed would come a whole wrap later. */
    if (ticks_between(OSCR, when) < MATCH_MARGIN)
        events_post(EVENT_ALARM);
}
