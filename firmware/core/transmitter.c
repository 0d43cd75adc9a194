#include "transmitter.h"

#include "bytes.h"
#include "host.h"
#include "platform.h"
#include "settings.h"

/* The radio judges the channel over this time, so asking it more often tells nothing new. */
#define RETRY_GAP MICROSECONDS(128)

enum { AT_FLAGS = 2, AT_COUNT = 3, AT_GAP = 5, AT_FRAME = 9, GAP_MAX_US = 60000000 };

static enum { IDLE, WAITING, STARTING, ON_AIR } state;
static ticks_t due; /* of the next try while WAITING, and of the frame's end while ON_AIR */
static int32_t air_time;

static struct {
    uint16_t number, count, sent;
    uint8_t flags;
    int32_t gap;
    ticks_t first_sfd, last_sfd;
    size_t length;
    uint8_t frame[RADIO_FRAME_MAX + RADIO_FCS];
} order;

static size_t length_on_air(size_t length, uint8_t flags)
{
    return flags & SEND_RAW ? length : length + RADIO_FCS;
}

static void send_at(ticks_t when)
{
    if (order.sent == order.count) {
        state = IDLE;
        host_transmitted(order.number, order.sent, order.first_sfd, order.last_sfd);
        return;
    }
    state = WAITING;
    alarm_set(due = when);
}

enum status transmitter_command(const uint8_t *arguments, size_t length)
{
    if (length < AT_FRAME)
        return STATUS_BAD_LENGTH;
    length -= AT_FRAME;
    uint16_t number = get16(arguments);
    uint8_t flags = arguments[AT_FLAGS];
    uint32_t gap_us = get32(arguments + AT_GAP);
    if (length_on_air(length, flags) > sizeof order.frame)
        return STATUS_BAD_LENGTH;
    if (!number || flags & ~(SEND_RAW | SEND_WITHOUT_CCA) || gap_us > GAP_MAX_US)
        return STATUS_BAD_VALUE;
    if (settings.role != ROLE_BASE)
        return STATUS_WRONG_ROLE;

    bool fresh = number != order.number;
    if (fresh) {
        order.number = number;
        order.count = get16(arguments + AT_COUNT);
        order.flags = flags;
        order.gap = MICROSECONDS(gap_us);
        order.length = length;
        put_bytes(order.frame, arguments + AT_FRAME, length);
        order.first_sfd = order.last_sfd = order.sent = 0;
    }
    /* A frame that is on its way out ends first. */
    if (state == IDLE || (fresh && state == WAITING))
        send_at(clock_now());
    return STATUS_OK;
}

void transmitter_stop(void)
{
    if (state == STARTING || state == ON_AIR)
        radio_use_fcs();
    state = IDLE;
    order.number = 0;
}

void transmitter_alarm(void)
{
    ticks_t now = clock_now();
    if (state == IDLE || state == STARTING)
        return;
    if (ticks_between(due, now) < 0) {
        alarm_set(due);
    } else if (state == ON_AIR) {
        radio_use_fcs();
        send_at(ticks_after(due, order.sent ? order.gap : 0));
    } else if (radio_send(order.frame, order.length, order.flags)) {
        state = STARTING;
        air_time = (int32_t)(1 + length_on_air(order.length, order.flags)) * RADIO_BYTE_TIME;
        order.sent++;
    } else {
        send_at(ticks_after(now, RETRY_GAP));
    }
}

void transmitter_sent(ticks_t sfd)
{
    if (state != STARTING)
        return;
    if (order.sent == 1)
        order.first_sfd = sfd;
    if (order.sent)
        order.last_sfd = sfd;
    state = ON_AIR;
    alarm_set(due = ticks_after(sfd, air_time));
}
