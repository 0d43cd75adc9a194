#include "convergence.h"

enum { GOOD_RUN = 10 };

bool convergence_note(struct convergence *self, uint32_t firing, bool good)
{
    if (self->k)
        return false;
    self->run = good ? (uint8_t)(self->run + 1) : 0;
    if (self->run < GOOD_RUN)
        return false;
    self->k = firing - (GOOD_RUN - 1);
    return true;
}
