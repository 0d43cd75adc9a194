/* TinyOS active messages in 802.15.4 broadcast frames. */
#ifndef AIRFRAME_H
#define AIRFRAME_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define AIRFRAME_HEADER 11
#define AIRFRAME_PAYLOAD_MAX 7

struct airframe {
    uint8_t bytes[AIRFRAME_HEADER + AIRFRAME_PAYLOAD_MAX];
    uint8_t length;
};

struct air_message {
    uint8_t type;
    size_t length;
    const uint8_t *payload;
};

void airframe_build(struct airframe *frame, uint16_t source, struct air_message message);

/* False for anything but an active message broadcast to our group. */
bool airframe_parse(const uint8_t *bytes, size_t length, struct air_message *message);

#endif
