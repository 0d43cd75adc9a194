/* When to fire: the DESYNC and PCO update rules. */
#ifndef OSCILLATOR_H
#define OSCILLATOR_H

#include <stdbool.h>

#include "ticks.h"

struct oscillator {
    int32_t period;
    int32_t slot; /* period / W */
    uint16_t alpha;
    ticks_t due;  /* the coming firing */
    ticks_t own;  /* the latest firing */
    ticks_t prev; /* the last fire heard before `own` */
    ticks_t last; /* the last fire heard */
    bool has_prev;
    bool has_last;
    bool awaiting_next;
};

/* Forgets everything heard. */
void oscillator_restart(struct oscillator *self, ticks_t first_firing);

/* Call only once the channel is won: until then, every fire heard counts as earlier. */
void oscillator_fired(struct oscillator *self, ticks_t own);

/* Each returns whether `due` moved. */
bool desync_heard(struct oscillator *self, ticks_t fire);
bool pco_heard(struct oscillator *self, ticks_t fire);

#endif
