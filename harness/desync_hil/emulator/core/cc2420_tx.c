/* The CC2420's transmitter. A frame is read from the FIFO as it goes out, so a program may still
 * load or change its later bytes after the strobe. */
#include "board.h"

enum { LONG_TURNAROUND = 0x2000 /* in TXCTRL */, SECURITY_MODE = 3 /* in SECCTRL0 */ };

/* CRC-16/KERMIT. */
u16 cc2420_fcs(const u8 *bytes, unsigned count)
{
    unsigned crc = 0;
    for (unsigned n = 0; n < count; n++) {
        unsigned low = (crc ^ bytes[n]) & 0xFF;
        low = (low ^ low << 4) & 0xFF;
        crc = crc >> 8 ^ low << 8 ^ low << 3 ^ low >> 4;
    }
    return (u16)crc;
}

void cc2420_set_bytes(struct frame *frame, const u8 *bytes, unsigned size, bool adds_fcs)
{
    frame->size = size;
    frame->end = frame->silent_at = frame->sfd + size * AIR_BYTE;
    memcpy(frame->bytes, bytes, size);
    if (adds_fcs) {
        u16 fcs = cc2420_fcs(bytes + 1, size - 3);
        memcpy(&frame->bytes[size - 2], &fcs, sizeof fcs);
    }
}

/* The size of the frame in the FIFO. Until its length has been loaded, it may be the largest. */
static unsigned frame_size(const struct cc2420 *radio)
{
    return radio->tx.loaded ? 1u + (radio->ram[RAM_TX_FIFO] & 0x7F) : CC2420_FIFO;
}

static bool adds_fcs(const struct cc2420 *radio)
{
    return radio->registers[MDMCTRL0] & AUTO_CRC && frame_size(radio) >= 3;
}

/* When the frame being sent will need a byte that the FIFO lacks. */
static ps underflow_at(const struct cc2420 *radio, const struct frame *frame)
{
    bool whole =
        radio->tx.is_ack || radio->tx.loaded >= frame_size(radio) - (adds_fcs(radio) ? 2 : 0);
    return whole ? NEVER : frame->sfd + radio->tx.loaded * AIR_BYTE;
}

void cc2420_stop_sending(struct board *board)
{
    struct transmitter *tx = &board->radio.tx;
    struct frame *frame = air_frame(board, tx->frame);
    if (frame) {
        frame->silent_at = MIN(frame->silent_at, board->now);
        tx->was_sent |= !tx->is_ack;
    }
    tx->frame = 0;
    board_schedule(board, EVENT_RADIO_SENDING, NEVER);
}

void cc2420_go_on_sending(struct board *board)
{
    struct cc2420 *radio = &board->radio;
    if (!radio->tx.frame)
        return;
    const struct frame *frame = air_frame(board, radio->tx.frame);
    ps end = frame ? MIN(frame->end, underflow_at(radio, frame)) : 0;
    if (board->now < end) {
        cc2420_set_sfd(board, board->now >= frame->sfd);
        board_schedule(board, EVENT_RADIO_SENDING, board->now < frame->sfd ? frame->sfd : end);
        return;
    }
    radio->tx.underflow |= frame && end < frame->end;
    cc2420_stop_sending(board);
    cc2420_set_sfd(board, false);
    radio->listening_at = board->now + CALIBRATION;
}

/* The transmit FIFO has changed. */
void cc2420_fill_frame(struct board *board)
{
    struct cc2420 *radio = &board->radio;
    struct frame *frame = air_frame(board, radio->tx.frame);
    if (frame && !radio->tx.is_ack) {
        cc2420_set_bytes(frame, &radio->ram[RAM_TX_FIFO], frame_size(radio), adds_fcs(radio));
        cc2420_go_on_sending(board);
    }
}

/* Add to the transmit FIFO, which a frame already sent gives up. */
void cc2420_load(struct board *board, u8 byte)
{
    struct cc2420 *radio = &board->radio;
    if (radio->tx.was_sent)
        radio->tx.loaded = 0;
    radio->tx.was_sent = false;
    if (radio->tx.loaded < CC2420_FIFO)
        radio->ram[RAM_TX_FIFO + radio->tx.loaded++] = byte;
    else
        monitor_misuse(board, "a byte was written to the CC2420's transmit FIFO when it was full");
    cc2420_fill_frame(board);
}

/* The data sheet gives the power for PA_LEVEL 3, 7 and so on up to 31. We interpolate. */
static int output_dbm(unsigned pa_level)
{
    static const int dbm[] = {-40, -25, -15, -10, -7, -5, -3, -1, 0, 0};
    int low = dbm[(pa_level + 1) / 4], high = dbm[(pa_level + 1) / 4 + 1];
    return low + (high - low) * (int)((pa_level + 1) % 4) / 4;
}

static struct frame *begin_frame(struct board *board, ps turnaround, bool is_ack)
{
    struct cc2420 *radio = &board->radio;
    cc2420_switch_off(board);
    radio->frequency = radio->registers[FSCTRL] & 0x3FF;
    ps start = board->now + turnaround;
    ps preamble = ((radio->registers[MDMCTRL0] & 15) + 3) * AIR_BYTE;
    struct frame *frame = air_transmit(board, radio->frequency, start, start + preamble);
    frame->start_byte = (u8)(radio->registers[SYNCWORD] >> 8);
    frame->level = FULL_LEVEL + output_dbm(radio->registers[TXCTRL] & 31);
    radio->tx.frame = frame->serial;
    radio->tx.is_ack = is_ack;
    monitor_frame(board, radio->frequency, radio->registers[TXCTRL] & 31);
    return frame;
}

void cc2420_send(struct board *board)
{
    struct cc2420 *radio = &board->radio;
    cc2420_review_settings(board);
    if (radio->registers[SECCTRL0] & SECURITY_MODE) {
        board_limit(board, "the CC2420's encryption (SECCTRL0 = 0x%04x)",
                    radio->registers[SECCTRL0]);
    } else if (!radio->tx.underflow) {
        begin_frame(board, radio->registers[TXCTRL] & LONG_TURNAROUND ? CALIBRATION : 8 * SYMBOL,
                    false);
        cc2420_fill_frame(board);
    }
}

void cc2420_send_ack(struct board *board, bool pending)
{
    const u8 ack[6] = {5, pending ? 0x12 : 0x02, 0, board->radio.rx.sequence};
    cc2420_set_bytes(begin_frame(board, CALIBRATION, true), ack, sizeof ack, true);
    cc2420_go_on_sending(board);
}
