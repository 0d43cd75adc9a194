/* The CC2420 radio: its control (cc2420.c), SPI port, transmitter, receiver and rules of use. */
#pragma once

#include "air.h"

enum { CC2420_MAX_SPI_HERTZ = 10000000, CC2420_FIFO = 128 };
enum {
    MAIN = 0x10,
    MDMCTRL0,
    MDMCTRL1,
    RSSI,
    SYNCWORD,
    TXCTRL,
    RXCTRL0,
    RXCTRL1,
    FSCTRL,
    SECCTRL0
};
enum { SECCTRL1 = 0x1A, BATTMON, IOCFG0, IOCFG1, MANFIDL, MANFIDH };
enum { FSMSTATE = 0x2C, LAST_REGISTER = 0x30 };
enum { SNOP, SXOSCON, STXCAL, SRXON, STXON, STXONCCA, SRFOFF, SXOSCOFF }; /* the strobes */
enum { SFLUSHRX = 8, SFLUSHTX, SACK, SACKPEND, SAES = 0x0E };
enum { AUTO_ACK = 0x10, AUTO_CRC = 0x20 }; /* in MDMCTRL0 */
enum {
    RAM_TX_FIFO = 0x000,
    RAM_RX_FIFO = 0x080,
    RAM_LONG_ADDRESS = 0x160,
    RAM_PAN = 0x168,
    RAM_ADDRESS = 0x16A
};

/* The data sheet allows the regulator 600 us, but TinyOS waits less and works on real boards. */
#define REGULATOR_START (300 * MICROSECOND)
#define CALIBRATION (12 * SYMBOL)
#define RSSI_WINDOW (8 * SYMBOL)

struct cc2420 {
    bool supplied, regulator_on, out_of_reset;
    ps regulator_ready_at;
    ps reset_at;     /* when its last reset ended */
    bool flushed_once; /* after an overflow */
    bool threshold_written;
    ps alive_at;     /* from when it answers on SPI */
    ps crystal_at;   /* from when the crystal is stable */
    ps listening_at; /* from when the receiver is on */
    unsigned frequency;
    bool sfd;
    u16 registers[LAST_REGISTER + 1];

    struct port {
        bool selected;
        u8 (*take)(struct board *, u8 byte); /* what is done with the coming byte */
        unsigned address;
        u16 value;
        bool draining, untouched; /* the receive FIFO is being read; no byte has been taken yet */
    } port;

    struct transmitter {
        u64 frame; /* the serial of the one being sent, or 0 */
        unsigned loaded;
        bool is_ack, was_sent, underflow;
    } tx;

    struct receiver {
        u64 frame;          /* the serial of the one being received, or 0 */
        unsigned delivered; /* its bytes that are in the FIFO */
        bool rejected, ack_ordered, ack_pending;
        u8 sequence;        /* of the last frame */
        ps detect_at;       /* when the next announced frame can be detected */
        u32 written, read;  /* bytes through the FIFO */
        bool overflowed;
        bool was_read; /* since the last flush */
        bool starts_frame[CC2420_FIFO]; /* marks the first byte of each whole frame */
    } rx;

    u8 ram[0x180];
};

/* cc2420.c */
extern const u16 cc2420_reset_values[LAST_REGISTER + 1];
void cc2420_stop_crystal(struct board *);
void cc2420_set_supply(struct board *, bool on);
void cc2420_set_power_pins(struct board *, bool regulator_on, bool out_of_reset);
u8 cc2420_status(const struct board *);
void cc2420_strobe(struct board *, unsigned command);
u16 cc2420_read_register(const struct board *, unsigned address);
void cc2420_write_register(struct board *, unsigned address, u16 value);
void cc2420_switch_off(struct board *);
void cc2420_set_sfd(struct board *, bool active);
void cc2420_update_fifop(struct board *);
void cc2420_sample_pins(struct board *);
void cc2420_follow_pins(struct board *);

/* cc2420_rules.c */
void cc2420_review_start(struct board *);
void cc2420_review_write(struct board *, unsigned address, u16 value);
void cc2420_review_settings(struct board *);
void cc2420_review_command(struct board *, u8 byte);

/* cc2420_spi.c */
void cc2420_select(struct board *, bool selected);
void cc2420_reset_port(struct board *);
u8 cc2420_exchange(struct board *, u8 byte);

/* cc2420_tx.c */
u16 cc2420_fcs(const u8 *bytes, unsigned count);
void cc2420_set_bytes(struct frame *, const u8 *bytes, unsigned size, bool adds_fcs);
void cc2420_load(struct board *, u8 byte);
void cc2420_fill_frame(struct board *);
void cc2420_send(struct board *);
void cc2420_send_ack(struct board *, bool pending);
void cc2420_go_on_sending(struct board *);
void cc2420_stop_sending(struct board *);

/* cc2420_rx.c */
void cc2420_announce(struct board *, const struct frame *);
void cc2420_detect(struct board *);
void cc2420_go_on_receiving(struct board *);
void cc2420_stop_receiving(struct board *);
void cc2420_catch_up(struct board *);
void cc2420_flush_received(struct board *);
u8 cc2420_take_received(struct board *);
int cc2420_rssi(const struct board *);
bool cc2420_channel_clear(const struct board *);
