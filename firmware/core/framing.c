#include "framing.h"

#include "bytes.h"

enum { FLAG = 0x7E, ESCAPE = 0x7D, ESCAPE_MASK = 0x20, DISPATCH_AM = 0, AM_HEADER = 8, CRC = 2 };

/* CRC-16/XMODEM, a byte at a time. */
static uint16_t crc16(const uint8_t *bytes, size_t count)
{
    uint32_t crc = 0;
    while (count--) {
        uint32_t x = (crc >> 8 ^ *bytes++) & 0xFF;
        x ^= x >> 4;
        crc = (crc << 8 ^ x << 12 ^ x << 5 ^ x) & 0xFFFF;
    }
    return (uint16_t)crc;
}

size_t frame_encode(const struct packet *packet, uint8_t *wire)
{
    uint8_t body[FRAME_BODY_MAX];
    uint8_t *end = put8(body, packet->protocol);
    if (packet->protocol != FRAME_PACKET)
        end = put8(end, packet->sequence);
    if (packet->protocol != FRAME_ACK) {
        if (end - body + AM_HEADER + packet->length + CRC > FRAME_BODY_MAX)
            return 0;
        end = put8(end, DISPATCH_AM);
        end = put16(put16(end, packet->destination), packet->source);
        end = put8(put8(put8(end, packet->length), packet->group), packet->type);
        end = put_bytes(end, packet->payload, packet->length);
    }
    uint16_t crc = crc16(body, (size_t)(end - body));
    end = put8(put8(end, (uint8_t)crc), (uint8_t)(crc >> 8));

    uint8_t *out = put8(wire, FLAG);
    for (const uint8_t *in = body; in < end; in++) {
        if (*in == FLAG || *in == ESCAPE)
            out = put8(put8(out, ESCAPE), *in ^ ESCAPE_MASK);
        else
            out = put8(out, *in);
    }
    return (size_t)(put8(out, FLAG) - wire);
}

static bool parse(const uint8_t *body, size_t count, struct packet *packet)
{
    if (count < 2 + CRC || count > FRAME_BODY_MAX)
        return false;
    count -= CRC;
    if (crc16(body, count) != (body[count] | body[count + 1] << 8))
        return false;
    packet->protocol = body[0];
    packet->sequence = body[0] == FRAME_PACKET ? 0 : body[1];
    if (body[0] == FRAME_ACK)
        return count == 2;
    if (body[0] != FRAME_PACKET && body[0] != FRAME_PACKET_ACK)
        return false;

    size_t start = body[0] == FRAME_PACKET ? 1 : 2;
    const uint8_t *am = body + start;
    if (count < start + AM_HEADER || am[0] != DISPATCH_AM || am[5] != count - start - AM_HEADER)
        return false;
    packet->destination = get16(am + 1);
    packet->source = get16(am + 3);
    packet->length = am[5];
    packet->group = am[6];
    packet->type = am[7];
    packet->payload = am + AM_HEADER;
    return true;
}

bool frame_decode(struct deframer *deframer, uint8_t byte, struct packet *packet)
{
    if (byte == FLAG) {
        bool good = !deframer->escaped && parse(deframer->body, deframer->count, packet);
        deframer->count = 0;
        deframer->escaped = false;
        return good;
    }
    if (byte == ESCAPE && !deframer->escaped) {
        deframer->escaped = true;
        return false;
    }
    if (deframer->count < FRAME_BODY_MAX)
        deframer->body[deframer->count++] = deframer->escaped ? byte ^ ESCAPE_MASK : byte;
    else
        deframer->count = FRAME_BODY_MAX + 1;
    deframer->escaped = false;
    return false;
}
