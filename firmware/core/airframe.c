#include "airframe.h"

#include "bytes.h"
#include "protocol.h"

enum { AT_SEQUENCE = 2, AT_SOURCE = 7, AT_NETWORK = 9, AT_TYPE = 10 };

/* Frame control, sequence, PAN, destination, source (all low byte first), network, type. */
static const uint8_t header[AIRFRAME_HEADER] = {
    0x41, 0x88, 0, AM_GROUP, 0, 0xFF, 0xFF, 0, 0, 0x3F, 0,
};

void airframe_build(struct airframe *frame, uint16_t source, struct air_message message)
{
    static uint8_t sequence;
    put_bytes(put_bytes(frame->bytes, header, sizeof header), message.payload, message.length);
    frame->bytes[AT_SEQUENCE] = sequence++;
    frame->bytes[AT_SOURCE] = (uint8_t)source;
    frame->bytes[AT_SOURCE + 1] = (uint8_t)(source >> 8);
    frame->bytes[AT_TYPE] = message.type;
    frame->length = (uint8_t)(sizeof header + message.length);
}

bool airframe_parse(const uint8_t *bytes, size_t length, struct air_message *message)
{
    if (length < sizeof header || bytes[AT_NETWORK] != header[AT_NETWORK])
        return false;
    for (size_t i = 0; i < AT_SOURCE; i++)
        if (i != AT_SEQUENCE && bytes[i] != header[i])
            return false;
    message->type = bytes[AT_TYPE];
    message->length = length - sizeof header;
    message->payload = bytes + sizeof header;
    return true;
}
