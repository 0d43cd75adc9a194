#include "mac.h"

#include "node.h"
#include "protocol.h"
#include "random.h"
#include "settings.h"

/* A busy channel is tried again once the frame on it can have ended. */
#define RETRY_GAP MICROSECONDS(700)

/* A send can be held up but never hurried, so the measured delay falls at once and rises slowly. */
#define DELAY_STEP_MAX MICROSECONDS(25)

enum { QUEUE_SIZE = 8, TRIES_MAX = 8 };

struct attempt {
    ticks_t start; /* of the back-off */
    ticks_t send;
    uint8_t tries;
};

static bool fire_waits;
static ticks_t fire_due;
static struct attempt fire;

static struct airframe queue[QUEUE_SIZE];
static unsigned queue_head, queue_count;
static struct attempt other;

static struct airframe last_sent;

/* The radio takes 288 us. The processor's share is a guess, until the first fires measure it. */
static int32_t send_delay = MICROSECONDS(368);
static ticks_t back_off_ended;

static void back_off(struct attempt *attempt, ticks_t start, uint8_t tries)
{
    attempt->start = start;
    attempt->send = ticks_after(start, random_below(MAC_BACKOFF));
    attempt->tries = tries;
}

/* False once the tries are used up. */
static bool try_again(struct attempt *attempt, ticks_t now)
{
    back_off(attempt, ticks_after(now, RETRY_GAP), (uint8_t)(attempt->tries + 1));
    return attempt->tries < TRIES_MAX;
}

static void arm(void)
{
    if (fire_waits && (!queue_count || ticks_between(fire.send, other.send) >= 0))
        alarm_set(fire.send);
    else if (queue_count)
        alarm_set(other.send);
}

static bool send(const struct airframe *frame)
{
    if (!radio_send(frame->bytes, frame->length, 0))
        return false;
    last_sent = *frame;
    return true;
}

static void send_fire(ticks_t now)
{
    struct airframe frame;
    node_build_fire(&frame);
    back_off_ended = fire.send;
    /* Receivers date a firing from its last back-off, so the node does too. */
    if (send(&frame))
        node_fired(fire.start, FIRING_SENT | (fire.start == fire_due ? 0 : FIRING_DEFERRED));
    else if (!try_again(&fire, now))
        node_fired(fire_due, 0);
}

static void send_other(ticks_t now)
{
    if (!send(&queue[queue_head]) && try_again(&other, now))
        return;
    queue_head = (queue_head + 1) % QUEUE_SIZE;
    queue_count--;
    back_off(&other, ticks_after(now, 2 * RETRY_GAP), 0);
}

int32_t mac_send_delay(void)
{
    return send_delay;
}

void mac_fire_sent(ticks_t sfd)
{
    int32_t step = ticks_between(ticks_after(back_off_ended, send_delay), sfd);
    send_delay += step < DELAY_STEP_MAX ? step : DELAY_STEP_MAX;
}

void mac_clear(void)
{
    fire_waits = false;
    queue_count = 0;
    last_sent.length = 0; /* or a mix whose SFD is yet to be served would start its trial */
}

void mac_fire_at(ticks_t due)
{
    ticks_t now = clock_now();
    fire_waits = true;
    fire_due = due;
    back_off(&fire, ticks_between(now, due) < 0 ? now : due, 0);
    arm();
}

void mac_send_at(ticks_t when, struct air_message message)
{
    if (queue_count == QUEUE_SIZE)
        return; /* as if lost on the air */
    airframe_build(&queue[(queue_head + queue_count) % QUEUE_SIZE], settings.id, message);
    if (!queue_count++)
        back_off(&other, when, 0);
    arm();
}

void mac_alarm(void)
{
    ticks_t now = clock_now();
    if (fire_waits && ticks_between(fire.send, now) >= 0)
        send_fire(now);
    else if (queue_count && ticks_between(other.send, now) >= 0)
        send_other(now);
    arm();
}

const struct airframe *mac_last_sent(void)
{
    return &last_sent;
}
