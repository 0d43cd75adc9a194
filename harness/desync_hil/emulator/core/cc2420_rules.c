/* What the CC2420's data sheet asks of a program, and the settings whose effect the model lacks.
 * A breach is noted and changes nothing, as a real chip may well get by with it for a while. */
#include "board.h"

/* The data sheet asks for 600 us. TinyOS waits 580 or more, but RIOT and SOS wait less. */
#define LEAST_WAIT_FOR_REGULATOR (550 * MICROSECOND)
enum { CORRELATION_THRESHOLD = 20, STANDARD_PREAMBLE = 2, FIRST_FIFO = 0x3E };
enum { LOW_FILTER_BIAS = 0x2000 /* in RXCTRL1 */, PROTECTS_FIFO = 0x0200 /* in SECCTRL0 */ };

static const struct rule {
    const char *name;
    u16 reserved; /* bits that must keep their reset values */
    u16 lacking;  /* bits that switch to a way of working which the model does not have */
    u16 analogue; /* bits that tune circuits, as TinyOS 1.x and Nano-RK do */
} rules[MANFIDL] = {
    [MAIN] = {"MAIN", 0x07FE, 0xF801, 0},
    [MDMCTRL0] = {"MDMCTRL0", 0xC000, 0, 0},
    [MDMCTRL1] = {"MDMCTRL1", 0xF800, 0x0020, 0},
    [SYNCWORD] = {"SYNCWORD", 0, 0x00FF, 0},
    [TXCTRL] = {"TXCTRL", 0x0020, 0, 0xDFC0},
    [RXCTRL0] = {"RXCTRL0", 0xC000, 0, 0x3FFF},
    [RXCTRL1] = {"RXCTRL1", 0xC000, 0, 0x1FFF},
    [SECCTRL0] = {"SECCTRL0", 0xFC00, 0, 0},
    [SECCTRL1] = {"SECCTRL1", 0x8080, 0, 0},
    [BATTMON] = {"BATTMON", 0xFF80, 0, 0},
    [IOCFG0] = {"IOCFG0", 0xF000, 0, 0},
    [IOCFG1] = {"IOCFG1", 0xE000, 0, 0},
};

/* The crystal is being started. */
void cc2420_review_start(struct board *board)
{
    const struct cc2420 *radio = &board->radio;
    ps waited = radio->reset_at - (radio->regulator_ready_at - REGULATOR_START);
    if (waited <= 0)
        monitor_misuse(board, "the CC2420 was not reset after its regulator was switched on");
    else if (waited < LEAST_WAIT_FOR_REGULATOR)
        monitor_doubtful(board,
                         "the CC2420's reset ended under 600 us after its regulator started");
}

void cc2420_review_write(struct board *board, unsigned address, u16 value)
{
    board->radio.threshold_written |= address == MDMCTRL1;
    if (address == MANFIDL || address == MANFIDH || address == FSMSTATE)
        monitor_doubtful(board, "a write to the CC2420's read-only register 0x%02x", address);
    else if (address >= COUNT(rules))
        monitor_unmodelled(board, "0x%04x in the CC2420's test register 0x%02x", value, address);
    else if ((value ^ cc2420_reset_values[address]) & rules[address].reserved)
        monitor_misuse(board, "0x%04x changes reserved bits of the CC2420's %s", value,
                       rules[address].name);
}

static void review_precautions(struct board *board)
{
    const u16 *registers = board->radio.registers;
    if (!board->radio.threshold_written)
        monitor_careless(board, "the CC2420's MDMCTRL1 was not written, and early chips start at 0");
    else if (!(registers[RXCTRL1] & LOW_FILTER_BIAS))
        monitor_careless(board, "bit 13 of the CC2420's RXCTRL1, its filter's bias, was not set");
    else if (registers[SECCTRL0] & PROTECTS_FIFO)
        monitor_careless(board, "bit 9 of the CC2420's SECCTRL0, which is for security, was left set");
}

/* The receiver or the transmitter is being switched on. */
void cc2420_review_settings(struct board *board)
{
    const u16 *registers = board->radio.registers;
    u16 mode = registers[MDMCTRL0];
    review_precautions(board);
    if (bits(registers[MDMCTRL1], 10, 6) != CORRELATION_THRESHOLD)
        monitor_misuse(board, "the correlation threshold in the CC2420's MDMCTRL1 is not 20");
    else if (!bits(mode, 7, 6))
        monitor_misuse(board, "the CC2420's MDMCTRL0 = 0x%04x has the reserved CCA mode 0", mode);
    else if (bits(mode, 3, 0) < STANDARD_PREAMBLE)
        monitor_misuse(board, "the CC2420's MDMCTRL0 = 0x%04x has too short a preamble", mode);
    for (unsigned address = MAIN; address < COUNT(rules); address++) {
        const struct rule *rule = &rules[address];
        u16 value = registers[address], changed = value ^ cc2420_reset_values[address];
        if (changed & rule->lacking)
            monitor_unmodelled(board, "0x%04x in the CC2420's %s", value, rule->name);
        if (changed & rule->analogue)
            monitor_doubtful(board, "0x%04x in the CC2420's %s tunes its analogue circuits", value,
                             rule->name);
    }
}

/* The first byte of any command but SNOP. */
void cc2420_review_command(struct board *board, u8 byte)
{
    unsigned address = byte & 0x3F;
    if (byte < 0x80 && (address == SAES + 1 || (address > LAST_REGISTER && address < FIRST_FIFO)))
        monitor_doubtful(board, "0x%02x is no strobe or register of the CC2420", address);
    else if (board->radio.flushed_once && byte != SFLUSHRX)
        monitor_misuse(board, "the CC2420 got one SFLUSHRX after an overflow, and SFD needs two");
    board->radio.flushed_once = false;
    if (byte == SFLUSHRX && board->radio.rx.written && !board->radio.rx.was_read)
        monitor_careless(board, "the CC2420 got SFLUSHRX before a byte had been read from its FIFO");
}
