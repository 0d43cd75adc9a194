#include "watchdog.h"

#include "irq.h"
#include "pxa27x.h"

#define OWER REG(0x40A00018)

enum { HEARTBEAT_CHANNEL = 1, RESET_CHANNEL = 3 };

void watchdog_init(void)
{
    watchdog_feed(OSCR);
    OSSR = BIT(HEARTBEAT_CHANNEL);
    OIER |= BIT(HEARTBEAT_CHANNEL) | BIT(RESET_CHANNEL);
    OWER = 1;
}

void watchdog_feed(ticks_t now)
{
    OSMR(HEARTBEAT_CHANNEL) = ticks_after(now, 3 * TICKS_PER_SECOND);
    OSMR(RESET_CHANNEL) = ticks_after(now, 4 * TICKS_PER_SECOND);
}

uint32_t watchdog_interrupt(void)
{
    OSSR = BIT(HEARTBEAT_CHANNEL);
    return EVENT_HEARTBEAT;
}
