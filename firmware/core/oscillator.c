#include "oscillator.h"

#include "settings.h"

/* A fire is forgotten well before the clock's wrap could make it look recent. */
enum { MEMORY_PERIODS = 4 };

static int32_t times_alpha(const struct oscillator *self, int32_t span)
{
    return (int32_t)((int64_t)span * self->alpha / ALPHA_ONE);
}

static void remember(struct oscillator *self, ticks_t fire)
{
    self->last = fire;
    self->has_last = true;
}

void oscillator_restart(struct oscillator *self, ticks_t first_firing)
{
    self->due = first_firing;
    self->has_prev = self->has_last = self->awaiting_next = false;
}

void oscillator_fired(struct oscillator *self, ticks_t own)
{
    if (ticks_between(self->last, own) > MEMORY_PERIODS * self->period)
        self->has_last = false;
    self->own = own;
    self->prev = self->last;
    self->has_prev = self->has_last;
    self->awaiting_next = true;
    self->due = ticks_after(own, self->period);
}

bool desync_heard(struct oscillator *self, ticks_t fire)
{
    bool moves = self->awaiting_next && self->has_prev;
    self->awaiting_next = false;
    remember(self, fire);
    if (moves) {
        int32_t to_midpoint =
            (ticks_between(self->own, self->prev) + ticks_between(self->own, fire)) / 2;
        self->due = ticks_after(self->own, self->period + times_alpha(self, to_midpoint));
    }
    return moves;
}

bool pco_heard(struct oscillator *self, ticks_t fire)
{
    remember(self, fire);
    int32_t left = ticks_between(fire, self->due);
    if (left >= self->slot)
        return false;
    if (left < 0) /* heard while waiting for the channel: the phase stands at 1 */
        left = 0;
    self->due = ticks_after(fire, left + times_alpha(self, self->slot - left));
    return true;
}
