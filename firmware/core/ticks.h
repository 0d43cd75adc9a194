/* Time on the mote's 32-bit clock, which wraps every 22 minutes.
 * Instants may only be compared through their difference. */
#ifndef TICKS_H
#define TICKS_H

#include <stdint.h>

typedef uint32_t ticks_t;

#define TICKS_PER_SECOND 3250000
#define MICROSECONDS(us) ((int32_t)((int64_t)(us) * 13 / 4))

/* Negative when `to` is the earlier one. Right while they are under 11 minutes apart. */
static inline int32_t ticks_between(ticks_t from, ticks_t to)
{
    return (int32_t)(to - from);
}

static inline ticks_t ticks_after(ticks_t from, int32_t span)
{
    return from + (uint32_t)span;
}

#endif
