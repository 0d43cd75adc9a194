/* Finds k: the first firing of the first run of ten good ones. */
#ifndef CONVERGENCE_H
#define CONVERGENCE_H

#include <stdbool.h>
#include <stdint.h>

struct convergence {
    uint32_t k; /* 0 until found */
    uint8_t run;
};

/* True for the one firing that settles k. */
bool convergence_note(struct convergence *self, uint32_t firing, bool good);

#endif
