/* A node's trial: it fires, listens, logs each firing and reports k. */
#ifndef NODE_H
#define NODE_H

#include "airframe.h"
#include "ticks.h"

/* 0 when no trial runs. */
uint16_t node_trial(void);

void node_stop(void);

/* Starts a trial with a random phase, `sfd` being that of the mix message. */
void node_mix(uint16_t trial, uint32_t seed, ticks_t sfd);

/* Starts a trial with the present settings. A node that is firing keeps its phase. */
void node_join(uint16_t trial, uint32_t seed);

void node_heard_fire(ticks_t sfd);
void node_resend_reports(void);

/* Called by the MAC. */
void node_build_fire(struct airframe *frame);
void node_fired(ticks_t own, uint8_t flags);

#endif
