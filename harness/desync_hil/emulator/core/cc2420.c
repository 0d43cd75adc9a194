/* The CC2420's power, crystal, registers, strobes and pins. */
#include "emulator.h"

#define CRYSTAL_START MILLISECOND

enum {
    INVERT_CCA = 0x080,
    INVERT_SFD = 0x100,
    INVERT_FIFOP = 0x200,
    INVERT_FIFO = 0x400
}; /* IOCFG0 */
enum { SHOW_CRYSTAL = 24 }; /* IOCFG1 */

const u16 cc2420_reset_values[LAST_REGISTER + 1] = {
    [MAIN] = 0xF800, [MDMCTRL0] = 0x0AE2, [MDMCTRL1] = 0x0500, [RSSI] = 0xE080, [SYNCWORD] = 0xA70F,
    [TXCTRL] = 0xA0FF, [RXCTRL0] = 0x12E5, [RXCTRL1] = 0x0A56, [FSCTRL] = 0x4165,
    [SECCTRL0] = 0x0344, [IOCFG0] = 0x0040, [MANFIDL] = 0x233D, [MANFIDH] = 0x3000,
};

static void drive(struct board *board, unsigned pin, u16 inversion, bool active)
{
    gpio_drive(board, pin, active != !!(board->radio.registers[IOCFG0] & inversion));
}

void cc2420_set_sfd(struct board *board, bool active)
{
    board->radio.sfd = active;
    drive(board, PIN_SFD, INVERT_SFD, active);
}

/* FIFOP shows that a whole frame is next to be read, or that the FIFO is past its threshold. */
void cc2420_update_fifop(struct board *board)
{
    const struct receiver *rx = &board->radio.rx;
    u32 held = rx->written - rx->read;
    bool whole = held && rx->starts_frame[rx->read % CC2420_FIFO];
    drive(board, PIN_FIFOP, INVERT_FIFOP,
          whole || rx->overflowed || held > (board->radio.registers[IOCFG0] & 0x7F));
}

static bool pins_have_audience(const struct board *board)
{
    return gpio_detects_edges(board, PIN_FIFO) || gpio_detects_edges(board, PIN_CCA);
}

/* The FIFO and CCA pins are worked out when they are read. If their edges are being detected, that
 * also happens once a symbol for as long as they may change. */
void cc2420_sample_pins(struct board *board)
{
    const struct cc2420 *radio = &board->radio;
    ps now = board->now;
    cc2420_catch_up(board);
    bool shows_crystal = radio->registers[IOCFG1] == SHOW_CRYSTAL;
    drive(board, PIN_FIFO, INVERT_FIFO,
          radio->rx.written != radio->rx.read && !radio->rx.overflowed);
    drive(board, PIN_CCA, INVERT_CCA,
          shows_crystal ? now >= radio->crystal_at : cc2420_channel_clear(board));
    if (!board->busy_loop.probing && !pins_have_audience(board))
        return;
    ps change = now < radio->crystal_at ? radio->crystal_at : NEVER;
    if (radio->listening_at < NEVER || radio->tx.frame) {
        bool settled = now >= radio->listening_at + RSSI_WINDOW && !radio->rx.frame;
        change = MIN(change, room_next_change(&board->emulator->air.room, now));
        if (!settled || !air_is_quiet_from(board, now - RSSI_WINDOW - SYMBOL))
            change = now + SYMBOL - now % SYMBOL;
    }
    busy_loop_steady_until(board, change);
    if (pins_have_audience(board))
        board_schedule(board, EVENT_RADIO_PINS, change);
}

/* Called after anything but time has changed what the FIFO and CCA pins show. */
void cc2420_follow_pins(struct board *board)
{
    if (pins_have_audience(board))
        cc2420_sample_pins(board);
}

void cc2420_switch_off(struct board *board)
{
    cc2420_stop_sending(board);
    board->radio.listening_at = NEVER;
    cc2420_stop_receiving(board);
}

void cc2420_stop_crystal(struct board *board)
{
    board->radio.crystal_at = NEVER;
    cc2420_switch_off(board);
}

static void reset(struct board *board)
{
    struct cc2420 *radio = &board->radio;
    memcpy(radio->registers, cc2420_reset_values, sizeof radio->registers);
    memset(radio->ram, 0, sizeof radio->ram);
    radio->reset_at = board->now;
    radio->flushed_once = radio->threshold_written = false;
    cc2420_flush_received(board);
    cc2420_stop_crystal(board);
    radio->tx = (struct transmitter){0};
    cc2420_follow_pins(board);
}

static void follow_power(struct board *board)
{
    struct cc2420 *radio = &board->radio;
    if (!(radio->supplied && radio->regulator_on))
        radio->regulator_ready_at = NEVER;
    else if (radio->regulator_ready_at == NEVER)
        radio->regulator_ready_at = board->now + REGULATOR_START;
    radio->alive_at = radio->out_of_reset ? radio->regulator_ready_at : NEVER;
    if (radio->alive_at == NEVER) {
        reset(board);
        cc2420_reset_port(board);
    }
}

void cc2420_set_supply(struct board *board, bool on)
{
    board->radio.supplied = on;
    follow_power(board);
}

void cc2420_set_power_pins(struct board *board, bool regulator_on, bool out_of_reset)
{
    struct cc2420 *radio = &board->radio;
    if (regulator_on == radio->regulator_on && out_of_reset == radio->out_of_reset)
        return;
    if (!radio->out_of_reset)
        radio->reset_at = board->now;
    radio->regulator_on = regulator_on;
    radio->out_of_reset = out_of_reset;
    follow_power(board);
}

u8 cc2420_status(const struct board *board)
{
    const struct cc2420 *radio = &board->radio;
    bool sending = radio->tx.frame;
    return (u8)((board->now >= radio->crystal_at) << 6 | radio->tx.underflow << 5 | sending << 3
                | (sending || board->now >= radio->listening_at) << 2
                | (board->now >= radio->listening_at + RSSI_WINDOW) << 1);
}

static u16 state_number(const struct board *board)
{
    const struct cc2420 *radio = &board->radio;
    const struct frame *sent = air_frame(board, radio->tx.frame);
    if (sent)
        return (board->now < sent->start ? 32
                : board->now < sent->sfd ? 34
                                         : 37)
             + (radio->tx.is_ack ? 15 : 0);
    if (radio->listening_at == NEVER)
        return board->now >= radio->crystal_at;
    return board->now < radio->listening_at ? 2
         : radio->rx.overflowed             ? 17
         : radio->rx.frame                  ? 16
                                            : 6;
}

u16 cc2420_read_register(const struct board *board, unsigned address)
{
    u16 value = board->radio.registers[address];
    if (address == RSSI)
        return (value & 0xFF00) | (u8)cc2420_rssi(board);
    return address == FSMSTATE ? state_number(board) : value;
}

void cc2420_write_register(struct board *board, unsigned address, u16 value)
{
    cc2420_review_write(board, address, value);
    if (address == MAIN && !(value & 0x8000))
        reset(board);
    else if (address == MDMCTRL1 && value & 0x1F)
        board_limit(board, "the CC2420's unbuffered and test modes (MDMCTRL1 = 0x%04x)", value);
    else if (address == IOCFG1 && value && value != SHOW_CRYSTAL)
        board_limit(board, "the CC2420's test signals (IOCFG1 = 0x%04x)", value);
    else if (address != MANFIDL && address != MANFIDH)
        board->radio.registers[address] = value;
    cc2420_set_sfd(board, board->radio.sfd);
    cc2420_update_fifop(board);
    cc2420_follow_pins(board);
}

static void acknowledge(struct board *board, bool pending)
{
    struct cc2420 *radio = &board->radio;
    radio->rx.ack_pending = pending;
    if (radio->rx.frame)
        radio->rx.ack_ordered = true; /* it follows the frame's end */
    else if (radio->listening_at < NEVER)
        cc2420_send_ack(board, pending);
}

void cc2420_strobe(struct board *board, unsigned command)
{
    struct cc2420 *radio = &board->radio;
    if (command == SXOSCON && !(board->defects & CRYSTAL_DEAD)) {
        cc2420_review_start(board);
        radio->crystal_at = MIN(radio->crystal_at, board->now + CRYSTAL_START);
    }
    switch (board->now < radio->crystal_at ? SNOP : command) {
    case SRXON:
        cc2420_review_settings(board);
        cc2420_switch_off(board);
        radio->frequency = radio->registers[FSCTRL] & 0x3FF;
        radio->listening_at = board->now + CALIBRATION;
        break;
    case STXON:
    case STXONCCA:
        if (command == STXON || cc2420_channel_clear(board))
            cc2420_send(board);
        break;
    case SXOSCOFF:
        cc2420_stop_crystal(board);
        break;
    case STXCAL:
    case SRFOFF:
        cc2420_switch_off(board);
        break;
    case SFLUSHRX:
        radio->flushed_once = radio->rx.overflowed;
        cc2420_flush_received(board);
        cc2420_stop_receiving(board);
        break;
    case SFLUSHTX:
        radio->tx.loaded = 0;
        radio->tx.was_sent = radio->tx.underflow = false;
        cc2420_go_on_sending(board);
        break;
    case SACK:
    case SACKPEND:
        acknowledge(board, command == SACKPEND);
        break;
    default:
        if (command > SACKPEND && command <= SAES && board->now >= radio->crystal_at)
            board_limit(board, "the CC2420's encryption (strobe 0x%02x)", command);
    }
    cc2420_follow_pins(board);
}
