/* Resets the mote when the main loop stops answering a heartbeat. */
#ifndef WATCHDOG_H
#define WATCHDOG_H

#include "ticks.h"

void watchdog_init(void);
void watchdog_feed(ticks_t now);
uint32_t watchdog_interrupt(void);

#endif
