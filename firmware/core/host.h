/* Messages to the host. Each starts with a counter and the trial number. */
#ifndef HOST_H
#define HOST_H

#include "app.h"
#include "protocol.h"

void host_ack(uint8_t sequence);

/* Answers to a command; `token` is the command's, or 0 for the boot announcement. */
void host_hello(uint8_t token, const struct identity *identity);
void host_settings(uint8_t token);
void host_extras(uint8_t token);
void host_done(uint8_t token, enum status status);

void host_started(ticks_t start);
void host_firing(uint32_t number, ticks_t own, ticks_t prev, uint8_t flags, uint8_t fires_heard);
void host_report(uint8_t threshold, uint32_t k);
void host_heard(const struct reception *reception);
void host_transmitted(uint16_t number, uint16_t frames, ticks_t first_sfd, ticks_t last_sfd);

#endif
