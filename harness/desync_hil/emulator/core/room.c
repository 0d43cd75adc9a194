/* What a room adds to the air: links that differ, bursts of Wi-Fi and a neighbour's frames.
 *
 * Boards run a little ahead of and behind each other, so a link's losses and the Wi-Fi keep no
 * state. They are functions of the seed and of the frame or the time, the same whoever asks first. */
#include "emulator.h"

#define BURST (1013 * MICROSECOND) /* no whole number of them fills a usual period */
enum { WIFI_REACH = 11 };          /* MHz to either side */
enum { WIFI_LEVEL = 21, WIFI_SPREAD = 11 }; /* -74 to -64 dBm, which is above the CCA's threshold */
enum { NEIGHBOUR_GAIN = -15 };              /* it arrives with -60 dBm */

static u64 hash(u64 seed, u64 first, u64 second)
{
    u64 state = next_random(&seed) ^ first;
    state = next_random(&state) ^ second;
    return next_random(&state);
}

bool room_loses(const struct emulator *emulator, const struct frame *frame, unsigned receiver)
{
    const struct room *room = &emulator->air.room;
    if (frame->sender == emulator->count)
        return false;
    double loss = room->link_loss[frame->sender * emulator->count + receiver];
    return loss > 0 && fraction(hash(room->seed, frame->serial, receiver)) < loss;
}

double room_luck(const struct room *room, const struct frame *frame, unsigned receiver)
{
    return fraction(hash(room->seed + 1, frame->serial, receiver));
}

int room_gain(const struct emulator *emulator, unsigned sender, unsigned receiver)
{
    if (sender == emulator->count)
        return NEIGHBOUR_GAIN;
    return emulator->air.room.gain[sender * emulator->count + receiver];
}

int room_wifi_level(const struct room *room, unsigned frequency, ps when)
{
    if (room->busy <= 0 || frequency + WIFI_REACH - room->frequency > 2 * WIFI_REACH)
        return 0;
    u64 luck = hash(~room->seed, (u64)(when / BURST), 0);
    return fraction(luck) < room->busy ? WIFI_LEVEL + (int)(luck % WIFI_SPREAD) : 0;
}

ps room_next_change(const struct room *room, ps when)
{
    return room->busy > 0 ? (when / BURST + 1) * BURST : NEVER;
}

void room_await_neighbour(struct room *room, ps from)
{
    double seconds = 2 * fraction(next_random(&room->random)) / room->neighbour_rate;
    room->neighbour_at = seconds < 1e6 ? from + (ps)(seconds * SECOND) : NEVER;
}

static bool neighbour_hears_a_frame(const struct air *air, ps now)
{
    for (unsigned n = 0; n < air->capacity; n++) {
        const struct frame *frame = &air->frames[n];
        if (frame->frequency == air->room.frequency && frame->start + 4 * SYMBOL <= now
            && now < frame->silent_at)
            return true;
    }
    return false;
}

/* A TinyOS mote with the default id and group broadcasts, if it finds the channel clear. */
void room_run_neighbour(struct emulator *emulator)
{
    static const u8 header[] = {0x41, 0x88, 0, 0x22, 0, 0xFF, 0xFF, 1, 0, 0x3F, 6};
    struct room *room = &emulator->air.room;
    ps now = room->neighbour_at;
    u64 luck = next_random(&room->random);
    if (neighbour_hears_a_frame(&emulator->air, now)) {
        room->neighbour_at += 300 * MICROSECOND + (ps)(fraction(luck) * 2 * MILLISECOND);
        return;
    }
    ps start = now + CALIBRATION;
    struct frame *frame =
        air_begin(emulator, emulator->count, room->frequency, now, start, start + 5 * AIR_BYTE);
    unsigned payload = 2 + (unsigned)(luck % 27);
    u8 bytes[sizeof frame->bytes] = {(u8)(sizeof header + payload + 2)};
    memcpy(&bytes[1], header, sizeof header);
    bytes[3] = room->sequence++;
    memset(&bytes[1 + sizeof header], room->sequence, payload);
    cc2420_set_bytes(frame, bytes, 1u + bytes[0], true);
    frame->start_byte = (u8)(cc2420_reset_values[SYNCWORD] >> 8);
    frame->level = FULL_LEVEL;
    room_await_neighbour(room, frame->end);
}
