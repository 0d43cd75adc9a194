/* Interrupts. A handler does the urgent part and posts an event for the main loop. */
#ifndef IRQ_H
#define IRQ_H

#include <stdint.h>

enum event {
    EVENT_RADIO_SENT = 1,
    EVENT_RADIO_RECEIVED = 2,
    EVENT_ALARM = 4,
    EVENT_SERIAL = 8,
    EVENT_HEARTBEAT = 16,
    EVENT_PMIC = 32,
};

/* Once the drivers are set up. */
void irq_init(void);

/* For the main loop; handlers return their events instead. */
void events_post(uint32_t events);

/* Idles until there are events, and takes them. */
uint32_t events_wait(void);

void irq_dispatch(void);

#endif
