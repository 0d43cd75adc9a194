/* The OS timer: the core's clock, and its alarm on channel 0. */
#ifndef TIMER_H
#define TIMER_H

#include <stdint.h>

void timer_init(void);
uint32_t timer_interrupt(void);

/* A busy wait, for the short ones of start-up. */
void timer_delay(int32_t ticks);

#endif
