/* DESYNC with its settings compiled in. It fires from boot, and draws a new phase on a mix. */
#include "app.h"
#include "messages.h"
#include "platform.h"

#ifndef ALPHA_PERCENT
#define ALPHA_PERCENT 75
#endif
#ifndef MIX_EVERY
#define MIX_EVERY 0 /* firings, after which node 1 mixes the network; 0 leaves that to the test */
#endif

#define CHANNEL 26
#define POWER 31
#define PERIOD TICKS_PER_SECOND
#define BACK_OFF MICROSECONDS(1200)
/* From the order to send until the SFD: the radio's turnaround, the preamble and the start byte. */
#define RADIO_TURNAROUND MICROSECONDS(128 + 160)
#define FRAME_TIME MICROSECONDS(700)

static uint32_t random_state;
static ticks_t due, send_at; /* the coming firing, and the end of its back-off */
static ticks_t own, prev, latest;
static bool has_heard, wants_next;
static uint32_t firings; /* since the last mix */

/* A Weyl sequence, scrambled. */
static int32_t draw(int32_t below)
{
    uint32_t x = random_state += 0x9E3779B9;
    x = (x ^ x >> 16) * 0x85EBCA6B;
    x = (x ^ x >> 13) * 0xC2B2AE35;
    return (int32_t)((uint64_t)(x ^ x >> 16) * (uint32_t)below >> 32);
}

static void fire_at(ticks_t when)
{
    due = when;
    send_at = ticks_after(due, draw(BACK_OFF));
    alarm_set(send_at);
}

static void draw_phase(ticks_t from)
{
    has_heard = wants_next = false;
    firings = 0;
    fire_at(ticks_after(from, draw(PERIOD)));
}

static void heard_fire(ticks_t fired)
{
    if (wants_next) {
        int32_t to_middle = (ticks_between(own, prev) + ticks_between(own, fired)) / 2;
        fire_at(ticks_after(own, PERIOD + to_middle * ALPHA_PERCENT / 100));
    }
    latest = fired;
    has_heard = true;
    wants_next = false;
}

void on_message(uint8_t type, ticks_t when)
{
    if (type == AM_FIRE) {
        heard_fire(ticks_after(when, -BACK_OFF / 2 - RADIO_TURNAROUND));
    } else if (type == AM_MIX) {
        /* Ids and clocks can differ by the same few bits, so scramble one before mixing in the other. */
        random_state = (uint32_t)draw(INT32_MAX) ^ when;
        draw_phase(when);
        say("mixed");
    }
}

void app_alarm(void)
{
    ticks_t now = clock_now();
    bool mixes = MIX_EVERY != 0 && TOS_NODE_ID == 1 && firings == MIX_EVERY;
    if (ticks_between(now, send_at) > 0) {
        alarm_set(send_at);
    } else if (mixes && broadcast(AM_MIX)) {
        on_message(AM_MIX, now);
    } else if (mixes || !broadcast(AM_FIRE)) {
        /* The firing moves behind the frame on the air, or the two senders would stay glued. */
        fire_at(ticks_after(now, FRAME_TIME));
    } else {
        firings++;
        own = due;
        prev = latest;
        wants_next = has_heard;
        has_heard = false;
        fire_at(ticks_after(own, PERIOD));
    }
}

void app_boot(const struct identity *identity)
{
    (void)identity;
    random_state = TOS_NODE_ID; /* as in TinyOS, so every boot gives the same phase */
    say(radio_listen(CHANNEL, POWER) ? "is up" : "has no radio");
    draw_phase(clock_now());
}
