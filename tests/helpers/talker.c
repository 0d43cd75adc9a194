/* A program for examples/build.py, in place of desync.c. It does only what a message tells it. */
#include "app.h"
#include "framing.h"
#include "messages.h"
#include "platform.h"

enum { SAY_HALF = 1, SAY_REST = 2, SEND = 3, CHATTER = 4, FLOOD = 5, CRASH = 6 };

static uint8_t job;
static ticks_t due;

static void print(const char *text, uint8_t length)
{
    static uint8_t wire[FRAME_WIRE_MAX];
    struct packet packet = {FRAME_PACKET, 0, 0xFFFF, TOS_NODE_ID, 0x22, AM_PRINTF, length,
                            (const uint8_t *)text};
    serial_write(wire, frame_encode(&packet, wire));
}

void on_message(uint8_t type, ticks_t when)
{
    if (type == SAY_HALF) {
        print("caf\xC3", 4);
    } else if (type == SAY_REST) {
        print("\xA9\n", 2);
    } else if (type == SEND) {
        broadcast(AM_FIRE);
    } else if (type == CRASH) {
        *(volatile uint32_t *)0x30000000 = 0;
    } else if (type == CHATTER || type == FLOOD) {
        job = type;
        alarm_set(due = ticks_after(when, TOS_NODE_ID * MICROSECONDS(710)));
    }
}

/* 250 lines a second, or a frame every 3 ms. */
void app_alarm(void)
{
    if (!job)
        return;
    if (job == CHATTER)
        say("has nothing new");
    else
        broadcast(AM_FIRE);
    alarm_set(due = ticks_after(due, job == CHATTER ? MICROSECONDS(4000) : MICROSECONDS(3000)));
}

void app_boot(const struct identity *identity)
{
    (void)identity;
    say(radio_listen(26, 31) ? "is up" : "has no radio");
}
