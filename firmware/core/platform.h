/* What the core needs from a board. None of these waits for long. */
#ifndef PLATFORM_H
#define PLATFORM_H

#include <stdbool.h>
#include <stddef.h>

#include "ticks.h"

#define RADIO_BYTE_TIME MICROSECONDS(32)

enum led { LED_FAULT, LED_CONVERGED, LED_ACTIVE };

ticks_t clock_now(void);
void clock_set(ticks_t now);

/* app_alarm() runs at `when`, or at once if that has passed. It may also run unasked. */
void alarm_set(ticks_t when);

/* Queues all of the bytes or, when there is no room, none. */
void serial_write(const uint8_t *bytes, size_t count);

bool radio_listen(uint8_t channel, uint8_t power);
void radio_off(void);

/* `frame` has no length byte, and an FCS only if the SEND_ `flags` say that it is raw.
 * False when the channel is busy; otherwise app_radio_sent() follows. */
bool radio_send(const uint8_t *frame, size_t length, uint8_t flags);

/* A raw frame switches the FCS off, for frames that arrive too. Call this once it is off the air. */
void radio_use_fcs(void);

void led_set(enum led led, bool lit);

#endif
