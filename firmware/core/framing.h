/* TinyOS 2.x serial frames. */
#ifndef FRAMING_H
#define FRAMING_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { FRAME_ACK = 0x43, FRAME_PACKET_ACK = 0x44, FRAME_PACKET = 0x45 };

/* Unescaped bytes between the flags, CRC included. */
#define FRAME_BODY_MAX 255
#define FRAME_WIRE_MAX (2 * FRAME_BODY_MAX + 2)

/* An ack has only `protocol` and `sequence`; FRAME_PACKET has no `sequence`. */
struct packet {
    uint8_t protocol;
    uint8_t sequence;
    uint16_t destination;
    uint16_t source;
    uint8_t group;
    uint8_t type;
    uint8_t length;
    const uint8_t *payload;
};

/* Starts out zeroed. */
struct deframer {
    uint8_t body[FRAME_BODY_MAX];
    size_t count;
    bool escaped;
};

/* `wire` holds FRAME_WIRE_MAX bytes. Returns how many were used: 0 if the payload is too long. */
size_t frame_encode(const struct packet *packet, uint8_t *wire);

/* True when `byte` ends a good frame. The payload lasts until the next call. */
bool frame_decode(struct deframer *deframer, uint8_t byte, struct packet *packet);

#endif
