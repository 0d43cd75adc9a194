#include "messages.h"

#include <stddef.h>

#include "app.h"
#include "framing.h"
#include "platform.h"

enum { GROUP = 0x22, EVERYONE = 0xFFFF, TINYOS_NETWORK = 0x3F, CRC_OK = 0x80, PRINTF_BYTES = 28 };

volatile uint16_t TOS_NODE_ID = 1;

#ifdef TINYOS_1_HEADER

enum { GROUP_1 = 0x7D };

/* The header of TinyOS 1.x has no source, so the sender's id follows it as a payload. */
struct __attribute__((packed)) header {
    uint16_t control;
    uint8_t sequence;
    uint16_t pan, to;
    uint8_t type, group;
    uint16_t from;
};

static struct header header_for(uint8_t type, uint8_t sequence)
{
    return (struct header){0x0801, sequence, EVERYONE, EVERYONE, type, GROUP_1, TOS_NODE_ID};
}

static bool is_for_us(const struct header *header, unsigned length)
{
    return length >= offsetof(struct header, from) && header->control == 0x0801
           && header->group == GROUP_1;
}

#else

/* An 802.15.4 data frame with short addresses. Like the processor, it has the low byte first. */
struct __attribute__((packed)) header {
    uint16_t control;
    uint8_t sequence;
    uint16_t pan, to, from;
    uint8_t network, type;
};

static struct header header_for(uint8_t type, uint8_t sequence)
{
    return (struct header){0x8841, sequence, GROUP, EVERYONE, TOS_NODE_ID, TINYOS_NETWORK, type};
}

static bool is_for_us(const struct header *header, unsigned length)
{
    return length >= sizeof *header && header->pan == GROUP && header->network == TINYOS_NETWORK;
}

#endif

bool broadcast(uint8_t type)
{
    static uint8_t sent;
    struct header header = header_for(type, sent++);
    return radio_send((const uint8_t *)&header, sizeof header, 0);
}

void app_radio_sent(ticks_t sfd)
{
    (void)sfd;
}

void app_radio_received(const struct reception *reception)
{
    const struct header *header = (const struct header *)reception->frame;
    if (reception->quality & CRC_OK && is_for_us(header, reception->length))
        on_message(header->type, reception->sfd);
}

static void write_frame(struct packet packet)
{
    static uint8_t wire[FRAME_WIRE_MAX];
    serial_write(wire, frame_encode(&packet, wire));
}

static void tell_host(uint8_t type, const void *payload, uint8_t length)
{
    write_frame((struct packet){FRAME_PACKET, 0, EVERYONE, TOS_NODE_ID, GROUP, type, length, payload});
}

void say(const char *what)
{
    char line[PRINTF_BYTES] = "node ";
    unsigned at = 5, id = TOS_NODE_ID;
    for (unsigned place = 10000; place; place /= 10)
        if (id >= place || place == 1)
            line[at++] = (char)('0' + id / place % 10);
    line[at++] = ' ';
    while (*what && at < sizeof line - 1)
        line[at++] = *what++;
    line[at] = '\n';
    tell_host(AM_PRINTF, line, sizeof line);
}

static void from_host(struct packet packet)
{
    if (packet.protocol == FRAME_PACKET_ACK)
        write_frame((struct packet){.protocol = FRAME_ACK, .sequence = packet.sequence});
    if (packet.type == AM_PING)
        tell_host(AM_PONG, "pong", 4);
    else
        on_message(packet.type, clock_now());
}

void app_serial_byte(uint8_t byte)
{
    static struct deframer line;
    struct packet packet;
    if (frame_decode(&line, byte, &packet) && packet.protocol != FRAME_ACK)
        from_host(packet);
}
