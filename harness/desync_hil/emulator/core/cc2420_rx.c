/* The CC2420's receiver: signal strength, address recognition and the receive FIFO. */
#include "board.h"

#define LAG (3 * MICROSECOND)    /* behind the sender's SFD */
#define LOCK_TIME (2 * AIR_BYTE) /* the receiver needs the last of the preamble */
#define LONGEST_FRAME (133 * AIR_BYTE)

/* In the RSSI register's units, which are dBm + 45. */
enum { NOISE_FLOOR = -50, NO_READING = -128 };
enum { CRC_GOOD = 0x80, GOOD_CORRELATION = 108, BAD_CORRELATION = 60 };
enum {
    CCA_BY_ENERGY = 0x40,
    CCA_BY_FRAME = 0x80,
    RECOGNISES = 0x800,
    COORDINATOR = 0x1000,
    ANY_TYPE = 0x2000
};
enum { BEACON, DATA, ACK, MAC_COMMAND, ACK_REQUEST = 0x20 };
enum { NO_ADDRESS = 0, SHORT_ADDRESS = 2, LONG_ADDRESS = 3 };

static bool has_reading(const struct board *board)
{
    return board->now >= board->radio.listening_at + RSSI_WINDOW;
}

/* The mean level, in decibels, of the last eight whole symbols before a moment. */
static int mean_level(const struct board *board, ps when)
{
    ps end = when - when % SYMBOL;
    return NOISE_FLOOR + air_mean_level(board, board->radio.frequency, end - RSSI_WINDOW, end);
}

int cc2420_rssi(const struct board *board)
{
    if (!has_reading(board))
        return NO_READING;
    u64 noise = board->noise_seed ^ (u64)(board->now / SYMBOL);
    return mean_level(board, board->now) + (int)(next_random(&noise) % 5) - 2;
}

/* The chip turns busy at CCA_THR, and clear again only below CCA_THR less CCA_HYST. Between the two
 * it stays as it was, so the latest level outside that band decides. A receiver starts out busy. */
static bool senses_energy(const struct board *board)
{
    const struct cc2420 *radio = &board->radio;
    int busy_from = (int8_t)(radio->registers[RSSI] >> 8);
    int clear_below = busy_from - (int)bits(radio->registers[MDMCTRL0], 10, 8);
    ps earliest = MAX(radio->listening_at + RSSI_WINDOW, board->now - LONGEST_FRAME - RSSI_WINDOW);
    for (ps when = board->now; when >= earliest; when -= SYMBOL) {
        int level = mean_level(board, when);
        if (level >= busy_from || level < clear_below)
            return level >= busy_from;
    }
    return true;
}

bool cc2420_channel_clear(const struct board *board)
{
    u16 mode = board->radio.registers[MDMCTRL0];
    return has_reading(board) && !(mode & CCA_BY_FRAME && board->radio.rx.frame)
        && !(mode & CCA_BY_ENERGY && senses_energy(board));
}

static bool is_ours_or_all(const struct cc2420 *radio, const u8 *field, unsigned ours)
{
    return get_bytes(field, 2) == 0xFFFF || !memcmp(field, &radio->ram[ours], 2);
}

/* The rules of IEEE 802.15.4. */
static bool is_recognised(const struct cc2420 *radio, const struct frame *frame)
{
    u16 mode = radio->registers[MDMCTRL0];
    u32 type = frame->bytes[1] & 7, destination = bits(frame->bytes[2], 3, 2);
    const u8 *pan = &frame->bytes[4], *address = &frame->bytes[6];
    bool our_pan = !memcmp(pan, &radio->ram[RAM_PAN], 2);
    if (type > MAC_COMMAND)
        return mode & ANY_TYPE;
    if (type == ACK)
        return true;
    if (destination == NO_ADDRESS && type == BEACON)
        return our_pan || get_bytes(&radio->ram[RAM_PAN], 2) == 0xFFFF;
    if (destination == NO_ADDRESS)
        return our_pan && mode & COORDINATOR;
    return is_ours_or_all(radio, pan, RAM_PAN)
        && (destination == LONG_ADDRESS
                ? !memcmp(address, &radio->ram[RAM_LONG_ADDRESS], 8)
                : destination == SHORT_ADDRESS && is_ours_or_all(radio, address, RAM_ADDRESS));
}

static void put(struct board *board, u8 byte)
{
    struct receiver *rx = &board->radio.rx;
    rx->delivered++;
    if (!rx->overflowed && rx->written - rx->read == CC2420_FIFO) {
        rx->overflowed = true;
        board->monitor.seen.radio_overflows++;
    }
    if (!rx->overflowed) {
        rx->starts_frame[rx->written % CC2420_FIFO] = false;
        board->radio.ram[RAM_RX_FIFO + rx->written++ % CC2420_FIFO] = byte;
    }
}

/* Put in the FIFO what has arrived of a frame that is still on the air. */
void cc2420_catch_up(struct board *board)
{
    struct receiver *rx = &board->radio.rx;
    const struct frame *frame = rx->frame ? air_frame(board, rx->frame) : NULL;
    while (frame && rx->delivered + 2 < frame->size
           && board->now >= frame->sfd + (rx->delivered + 1) * AIR_BYTE)
        put(board, frame->bytes[rx->delivered]);
}

u8 cc2420_take_received(struct board *board)
{
    struct receiver *rx = &board->radio.rx;
    cc2420_catch_up(board);
    rx->was_read = true;
    return rx->read == rx->written ? 0 : board->radio.ram[RAM_RX_FIFO + rx->read++ % CC2420_FIFO];
}

void cc2420_flush_received(struct board *board)
{
    struct receiver *rx = &board->radio.rx;
    rx->read = rx->written = 0;
    rx->overflowed = rx->was_read = false;
    rx->frame = 0;
}

void cc2420_stop_receiving(struct board *board)
{
    cc2420_catch_up(board);
    board->radio.rx.frame = 0;
    board_schedule(board, EVENT_RADIO_RECEIVING, NEVER);
    if (!board->radio.tx.frame)
        cc2420_set_sfd(board, false);
    cc2420_update_fifop(board);
}

static void detect_at(struct board *board, ps when)
{
    board->radio.rx.detect_at = when;
    board_schedule(board, EVENT_RADIO_DETECTION, when);
}

/* Another radio has been told to send. Its board may be up to a slice behind or ahead. */
void cc2420_announce(struct board *board, const struct frame *frame)
{
    if (board->radio.crystal_at == NEVER)
        return;
    if (!air_is_lost(board, frame))
        detect_at(board, MIN(board->events[EVENT_RADIO_DETECTION], frame->sfd + LAG));
    if (gpio_detects_edges(board, PIN_FIFO) || gpio_detects_edges(board, PIN_CCA))
        board_schedule(board, EVENT_RADIO_PINS, MIN(board->events[EVENT_RADIO_PINS], frame->start));
    busy_loop_steady_until(board, frame->start);
}

static bool can_lock_on(const struct board *board, const struct frame *frame)
{
    const struct cc2420 *radio = &board->radio;
    return radio->listening_at <= frame->sfd - LOCK_TIME && !radio->rx.frame
        && !radio->rx.overflowed && frame->frequency == radio->frequency
        && frame->start_byte == radio->registers[SYNCWORD] >> 8 && frame->silent_at >= frame->sfd
        && air_level(board, frame) && !air_is_jammed(board, frame->frequency);
}

void cc2420_detect(struct board *board)
{
    struct cc2420 *radio = &board->radio;
    const struct frame *first = NULL;
    ps next = NEVER;
    for (const struct frame *frame = NULL; (frame = air_earlier(board, frame));) {
        ps when = frame->sfd + LAG;
        if (when < radio->rx.detect_at || air_is_lost(board, frame))
            continue;
        if (when > board->now)
            next = MIN(next, when);
        else if (can_lock_on(board, frame) && (!first || frame->sfd <= first->sfd))
            first = frame;
    }
    detect_at(board, next);
    if (!first)
        return;
    radio->rx.frame = first->serial;
    radio->rx.delivered = 0;
    radio->rx.ack_ordered = false;
    radio->rx.rejected = radio->registers[MDMCTRL0] & RECOGNISES && !is_recognised(radio, first);
    cc2420_set_sfd(board, true);
    cc2420_go_on_receiving(board);
}

static void finish(struct board *board, const struct frame *frame)
{
    struct cc2420 *radio = &board->radio;
    struct receiver *rx = &radio->rx;
    u16 mode = radio->registers[MDMCTRL0];
    unsigned size = frame->size;
    bool damaged = air_damages(board, frame), checks = mode & AUTO_CRC && size >= 3;
    bool good = checks && !damaged && cc2420_fcs(frame->bytes + 1, size - 1) == 0;
    for (unsigned at = rx->delivered; at < size; at++) {
        if (checks && at == size - 2)
            put(board, (u8)(NOISE_FLOOR + air_level(board, frame)));
        else if (checks && at == size - 1)
            put(board, good ? CRC_GOOD | GOOD_CORRELATION : BAD_CORRELATION);
        else
            put(board, frame->bytes[at] ^ (damaged && at ? 0x55 : 0));
    }
    rx->starts_frame[(rx->written - MIN(size, rx->written - rx->read)) % CC2420_FIFO] = true;
    rx->sequence = frame->bytes[3];
    cc2420_stop_receiving(board);
    bool asked = good && mode & AUTO_ACK && mode & RECOGNISES && frame->bytes[1] & ACK_REQUEST;
    if ((asked && !rx->overflowed) || rx->ack_ordered)
        cc2420_send_ack(board, rx->ack_pending);
}

/* This runs at a frame's SFD, at the FIFOP threshold, and when it ends or is rejected. */
void cc2420_go_on_receiving(struct board *board)
{
    struct receiver *rx = &board->radio.rx;
    const struct frame *frame = air_frame(board, rx->frame);
    ps end = !frame       ? 0
           : rx->rejected ? MIN(frame->sfd + 8 * AIR_BYTE, frame->end)
                          : frame->end + LAG;
    if (board->now < end) {
        cc2420_catch_up(board);
        u32 held = rx->written - rx->read, threshold = board->radio.registers[IOCFG0] & 0x7F;
        unsigned passing = rx->delivered + threshold + 1 - held;
        if (!rx->rejected && held <= threshold && passing + 2 <= frame->size && !rx->overflowed)
            end = frame->sfd + passing * AIR_BYTE;
        board_schedule(board, EVENT_RADIO_RECEIVING, end);
        if (rx->delivered)
            cc2420_update_fifop(board);
    } else if (frame && !rx->rejected) {
        finish(board, frame);
    } else {
        rx->written -= MIN(rx->delivered, rx->written - rx->read);
        rx->frame = 0;
        cc2420_stop_receiving(board);
    }
    cc2420_follow_pins(board);
}
