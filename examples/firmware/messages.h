/* Active messages by radio and by serial line, in TinyOS's formats. */
#ifndef MESSAGES_H
#define MESSAGES_H

#include <stdbool.h>
#include <stdint.h>

#include "ticks.h"

enum { AM_FIRE = 9, AM_MIX = 10, AM_PING = 33, AM_PONG = 34, AM_PRINTF = 100 };

#ifdef TINYOS_1_HEADER
#define TOS_NODE_ID TOS_LOCAL_ADDRESS
#endif

/* The harness writes each mote's id here before it flashes the image. */
extern volatile uint16_t TOS_NODE_ID;

/* Broadcasts a message with no payload. False if the channel is busy. */
bool broadcast(uint8_t type);

/* Sends a line such as "node 3 is up" the way TinyOS's printf does. */
void say(const char *what);

/* The program supplies this. It gets every message, from the radio or the serial line. */
void on_message(uint8_t type, ticks_t when);

#endif
