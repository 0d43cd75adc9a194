#include "host.h"

#include "bytes.h"
#include "framing.h"
#include "node.h"
#include "platform.h"
#include "settings.h"

enum { HEADER = 4, BODY_MAX = 6 + RADIO_FRAME_MAX };

static uint8_t payload[HEADER + BODY_MAX];
static uint8_t *const body = payload + HEADER;

static void write_packet(const struct packet *packet)
{
    static uint8_t wire[FRAME_WIRE_MAX];
    serial_write(wire, frame_encode(packet, wire));
}

/* The counter moves even if the line has no room, so the host sees every loss. */
static void send(uint8_t type, const uint8_t *end)
{
    static uint16_t counter;
    put16(put16(payload, counter++), node_trial());
    write_packet(&(struct packet){
        .protocol = FRAME_PACKET,
        .destination = AM_BROADCAST,
        .source = settings.id,
        .group = AM_GROUP,
        .type = type,
        .length = (uint8_t)(end - payload),
        .payload = payload,
    });
}

void host_ack(uint8_t sequence)
{
    write_packet(&(struct packet){.protocol = FRAME_ACK, .sequence = sequence});
}

void host_hello(uint8_t token, const struct identity *identity)
{
    uint8_t *at = put8(put8(body, token), PROTOCOL_VERSION);
    at = put8(put8(at, identity->reset_cause), identity->faults);
    at = put32(put32(at, identity->build_id), identity->image_length);
    send(MESSAGE_HELLO, put32(put32(at, identity->unique_id), clock_now()));
}

void host_settings(uint8_t token)
{
    send(MESSAGE_SETTINGS, settings_encode(put8(body, token)));
}

/* The acceptance suite holds a build to these, so take out any that it gives up. */
void host_extras(uint8_t token)
{
    uint8_t extras = EXTRA_LIGHTS | EXTRA_BUTTON | EXTRA_VIGILANCE | EXTRA_BACKLOG | EXTRA_PRECISION
                   | EXTRA_CARE;
    send(MESSAGE_EXTRAS, put8(put8(body, token), extras));
}

void host_done(uint8_t token, enum status status)
{
    send(MESSAGE_DONE, put8(put8(body, token), (uint8_t)status));
}

void host_started(ticks_t start)
{
    send(MESSAGE_STARTED, put32(body, start));
}

void host_firing(uint32_t number, ticks_t own, ticks_t prev, uint8_t flags, uint8_t fires_heard)
{
    uint8_t *at = put32(put32(put32(body, number), own), prev);
    send(MESSAGE_FIRING, put8(put8(at, flags), fires_heard));
}

void host_report(uint8_t threshold, uint32_t k)
{
    send(MESSAGE_REPORT, put32(put8(body, threshold), k));
}

void host_heard(const struct reception *reception)
{
    uint8_t *at = put8(put8(put32(body, reception->sfd), reception->rssi), reception->quality);
    send(MESSAGE_HEARD, put_bytes(at, reception->frame, reception->length));
}

void host_transmitted(uint16_t number, uint16_t frames, ticks_t first_sfd, ticks_t last_sfd)
{
    uint8_t *at = put16(put16(body, number), frames);
    send(MESSAGE_TRANSMITTED, put32(put32(at, first_sfd), last_sfd));
}
