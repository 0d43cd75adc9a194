/* The base station's transmitter: any frame that the host asks for, any number of times. */
#ifndef TRANSMITTER_H
#define TRANSMITTER_H

#include <stddef.h>

#include "protocol.h"
#include "ticks.h"

enum status transmitter_command(const uint8_t *arguments, size_t length);

/* Sends no more, and forgets the last command's number. */
void transmitter_stop(void);

void transmitter_alarm(void);
void transmitter_sent(ticks_t sfd);

#endif
