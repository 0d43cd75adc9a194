/* Channel access: a random back-off, then clear-channel assessment.
 * One fire message and a short queue of other frames wait side by side. */
#ifndef MAC_H
#define MAC_H

#include "airframe.h"
#include "platform.h"

#define MAC_BACKOFF MICROSECONDS(1200)

/* The mean time from a firing to its SFD at a receiver. */
#define MAC_FIRE_LATENCY (MAC_BACKOFF / 2 + mac_send_delay())

/* From the end of a back-off to the fire's SFD, as measured on this mote's own fires. */
int32_t mac_send_delay(void);

/* Takes one such measurement. */
void mac_fire_sent(ticks_t sfd);

/* Drops everything that waits, and forgets the last frame sent. */
void mac_clear(void);

/* Sets the coming firing, in place of any that waits. node_fired() tells how it went. */
void mac_fire_at(ticks_t due);

/* Queues another frame, to go no sooner than `when`. */
void mac_send_at(ticks_t when, struct air_message message);

/* Sends what is due. */
void mac_alarm(void);

/* The frame that last went out. */
const struct airframe *mac_last_sent(void);

#endif
