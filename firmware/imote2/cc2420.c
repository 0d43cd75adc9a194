#include "cc2420.h"

#include "app.h"
#include "bytes.h"
#include "gpio.h"
#include "irq.h"
#include "platform.h"
#include "protocol.h"
#include "spi.h"
#include "timer.h"

enum { PIN_FIFOP = 0, PIN_SFD = 16, PIN_RESET = 22, PIN_SELECT = 39, PIN_FIFO = 114, PIN_VREG = 115 };

enum {
    SNOP = 0x00, SXOSCON = 0x01, SRXON = 0x03, STXON = 0x04, STXONCCA = 0x05, SRFOFF = 0x06,
    SFLUSHRX = 0x08, SFLUSHTX = 0x09,
    MDMCTRL0 = 0x11, MDMCTRL1 = 0x12, TXCTRL = 0x15, RXCTRL1 = 0x17, FSCTRL = 0x18,
    SECCTRL0 = 0x19, IOCFG0 = 0x1C, MANFIDL = 0x1E,
    TXFIFO = 0x3E, READ = 0x40, RXFIFO_READ = 0x7F,
};

enum { STATUS_SENDING = 0x08, STATUS_CRYSTAL = 0x40, CHIPCON_CC2420 = 0x233D };
enum { STAMPS = 32 };
_Static_assert(IS_POWER_OF_TWO(STAMPS), "or the indices would jump when they wrap");

static bool working;
static bool hung; /* a transfer has failed since the radio's set-up began */
static volatile bool awaiting_own_sfd;
static volatile ticks_t sent_sfd;

/* The SFD times of the frames in the receive FIFO, oldest first. The indices run freely. */
static volatile ticks_t stamps[STAMPS];
static volatile unsigned stamps_written;
static unsigned stamps_read;

static bool transaction(uint8_t *bytes, size_t count)
{
    gpio_write(PIN_SELECT, false);
    bool shifted = spi_exchange(bytes, count);
    gpio_write(PIN_SELECT, true);
    hung |= !shifted;
    return shifted;
}

/* Returns the status from before the strobe. */
static uint8_t strobe(uint8_t command)
{
    return transaction(&command, 1) ? command : 0;
}

static uint16_t access_register(uint8_t command, uint16_t value)
{
    uint8_t bytes[3] = {command};
    put16(bytes + 1, value);
    return transaction(bytes, sizeof bytes) ? get16(bytes + 1) : 0;
}

static void flush_received(void)
{
    uint8_t one_byte[] = {RXFIFO_READ, 0};
    transaction(one_byte, sizeof one_byte);
    strobe(SFLUSHRX);
    strobe(SFLUSHRX); /* the second one releases SFD */
    stamps_read = stamps_written;
}

/* FIFOP falls with the first byte read, and need not rise again for a frame that was already
 * whole by then. Bytes in the FIFO while none are arriving show that frame. */
static bool frame_waits(void)
{
    return gpio_read(PIN_FIFOP) || (gpio_read(PIN_FIFO) && !gpio_read(PIN_SFD));
}

static bool start_crystal(void)
{
    strobe(SXOSCON);
    for (int tries = 0; tries < 20; tries++) {
        timer_delay(MICROSECONDS(250));
        if (strobe(SNOP) & STATUS_CRYSTAL)
            return true;
    }
    return false;
}

uint8_t cc2420_init(void)
{
    gpio_input(PIN_FIFOP, 0);
    gpio_input(PIN_FIFO, 0);
    gpio_input(PIN_SFD, 0);
    gpio_output(PIN_SELECT, 0, true);
    gpio_output(PIN_RESET, 0, false);
    gpio_output(PIN_VREG, 0, true);
    spi_init();
    timer_delay(MICROSECONDS(1000));
    gpio_write(PIN_RESET, true);
    timer_delay(MICROSECONDS(10));

    if (access_register(READ | MANFIDL, 0) != CHIPCON_CC2420)
        return FAULT_NO_RADIO;
    if (!start_crystal())
        return FAULT_RADIO_CRYSTAL;
    radio_use_fcs();
    access_register(MDMCTRL1, 0x0500); /* the recommended correlation threshold */
    access_register(RXCTRL1, 0x2A56);  /* and receiver bias */
    access_register(SECCTRL0, 0);
    access_register(IOCFG0, 0x007F); /* FIFOP only for a whole frame */
    gpio_detect_rising(PIN_SFD);
    gpio_detect_rising(PIN_FIFOP);
    working = !hung;
    return working ? 0 : FAULT_NO_RADIO;
}

void radio_off(void)
{
    strobe(SRFOFF);
    awaiting_own_sfd = false;
    flush_received();
}

bool radio_listen(uint8_t channel, uint8_t power)
{
    if (!working || !(strobe(SNOP) & STATUS_CRYSTAL))
        return false;
    hung = false;
    radio_off();
    access_register(FSCTRL, (uint16_t)(0x4000 + 357 + 5 * (channel - 11)));
    access_register(TXCTRL, 0x80E0 | power); /* the short turnaround: fewer collisions */
    strobe(SRXON);
    return !hung;
}

static bool load_frame(const uint8_t *frame, size_t length, size_t length_on_air)
{
    uint8_t flush = SFLUSHTX, bytes[2 + RADIO_FRAME_MAX + RADIO_FCS];
    put_bytes(put8(put8(bytes, TXFIFO), (uint8_t)length_on_air), frame, length);
    return transaction(&flush, 1) && transaction(bytes, 2 + length);
}

bool radio_send(const uint8_t *frame, size_t length, uint8_t flags)
{
    bool raw = flags & SEND_RAW, forced = flags & SEND_WITHOUT_CCA;
    if (strobe(SNOP) & STATUS_SENDING)
        return false; /* the FIFO still holds our frame on the air */
    if (!load_frame(frame, length, raw ? length : length + RADIO_FCS))
        return false;

    /* A frame that is arriving must keep its FCS check, unless we are about to cut it short. */
    if (!forced && gpio_read(PIN_SFD))
        return false;
    /* A frame that has just arrived is earlier than ours, so the core must see it first. */
    if (frame_waits()) {
        events_post(EVENT_RADIO_RECEIVED);
        return false;
    }
    if (raw)
        access_register(MDMCTRL0, 0x02C2); /* no automatic FCS */
    strobe(forced ? STXON : STXONCCA);
    if (!(strobe(SNOP) & STATUS_SENDING)) {
        if (raw)
            radio_use_fcs();
        return false;
    }
    awaiting_own_sfd = true;
    if (forced && gpio_read(PIN_FIFO))
        flush_received(); /* the start of a frame that we have cut short */
    return true;
}

void radio_use_fcs(void)
{
    access_register(MDMCTRL0, 0x02E2); /* automatic FCS; no address filter, no acks */
}

uint32_t cc2420_sfd_interrupt(void)
{
    ticks_t now = OSCR;
    gpio_clear_edge(PIN_SFD);
    if (!awaiting_own_sfd) {
        stamps[stamps_written++ % STAMPS] = now;
        return 0;
    }
    awaiting_own_sfd = false;
    sent_sfd = now;
    return EVENT_RADIO_SENT;
}

uint32_t cc2420_fifop_interrupt(void)
{
    gpio_clear_edge(PIN_FIFOP);
    return EVENT_RADIO_RECEIVED;
}

void cc2420_service_sent(void)
{
    app_radio_sent(sent_sfd);
}

/* Reads one frame, with its two status bytes, to `bytes + 2`. Returns its length, or 0. */
static size_t read_frame(uint8_t *bytes)
{
    put8(bytes, RXFIFO_READ);
    gpio_write(PIN_SELECT, false);
    bool good = spi_exchange(bytes, 2);
    size_t length = bytes[1];
    good = good && length >= RADIO_FCS && length <= RADIO_FRAME_MAX + RADIO_FCS
        && spi_exchange(bytes + 2, length);
    gpio_write(PIN_SELECT, true);
    return good ? length : 0;
}

/* The SFD time of the frame just read. False if it is not known: better lost than misdated. */
static bool take_stamp(ticks_t *sfd)
{
    unsigned written = stamps_written;
    if (written == stamps_read || written - stamps_read > STAMPS)
        return false;
    /* With nothing behind it, the frame is the newest. So an SFD without a frame shifts no time. */
    if (!gpio_read(PIN_SFD) && !gpio_read(PIN_FIFO))
        stamps_read = written - 1;
    *sfd = stamps[stamps_read++ % STAMPS];
    return true;
}

void cc2420_service_received(void)
{
    static uint8_t bytes[2 + RADIO_FRAME_MAX + RADIO_FCS];
    for (int frames = 0; frame_waits(); frames++) {
        bool overflow = !gpio_read(PIN_FIFO);
        /* The count ends the loop if the pins stick, or if frames come faster than they are read. */
        size_t length = overflow || frames == STAMPS ? 0 : read_frame(bytes);
        ticks_t sfd;
        if (!length || !take_stamp(&sfd)) {
            flush_received();
            return;
        }
        const uint8_t *frame = bytes + 2;
        length -= RADIO_FCS;
        app_radio_received(
            &(struct reception){sfd, (uint8_t)length, frame[length], frame[length + 1], frame});
    }
}
