/* The CC2420's SPI port. Each state is the function that takes the next byte and answers it. */
#include "board.h"

enum { RAM = 0x80, READ = 0x40, TX_FIFO = 0x3E, RX_FIFO = 0x3F };

static u8 command(struct board *, u8 byte);

static u8 deaf(struct board *board, u8 byte)
{
    (void)board, (void)byte;
    return 0;
}

static u8 read_low(struct board *board, u8 byte)
{
    (void)byte;
    board->radio.port.take = command;
    return (u8)board->radio.port.value;
}

static u8 read_high(struct board *board, u8 byte)
{
    (void)byte;
    struct port *port = &board->radio.port;
    port->take = read_low;
    port->value = cc2420_read_register(board, port->address);
    return (u8)(port->value >> 8);
}

static u8 write_low(struct board *board, u8 byte)
{
    struct port *port = &board->radio.port;
    port->take = command;
    cc2420_write_register(board, port->address, port->value | byte);
    return 0;
}

static u8 write_high(struct board *board, u8 byte)
{
    board->radio.port.take = write_low;
    board->radio.port.value = (u16)(byte << 8);
    return 0;
}

static u8 write_fifo(struct board *board, u8 byte)
{
    cc2420_load(board, byte);
    return cc2420_status(board);
}

static u8 read_fifo(struct board *board, u8 byte)
{
    struct port *port = &board->radio.port;
    byte = cc2420_take_received(board);
    if (port->untouched) /* FIFOP drops now, and is looked at again at the end */
        cc2420_update_fifop(board);
    port->untouched = false;
    return byte;
}

static u8 *next_in_ram(struct cc2420 *radio)
{
    return &radio->ram[radio->port.address++ % sizeof radio->ram];
}

static u8 read_ram(struct board *board, u8 byte)
{
    (void)byte;
    cc2420_catch_up(board);
    return *next_in_ram(&board->radio);
}

static u8 write_ram(struct board *board, u8 byte)
{
    u8 *cell = next_in_ram(&board->radio), old = *cell;
    *cell = byte;
    cc2420_fill_frame(board);
    return old;
}

static u8 ram_bank(struct board *board, u8 byte)
{
    board->radio.port.address |= (byte & 0xC0u) << 1;
    board->radio.port.take = byte & 0x20 ? read_ram : write_ram;
    return 0;
}

static u8 command(struct board *board, u8 byte)
{
    struct port *port = &board->radio.port;
    u8 status = cc2420_status(board);
    if (!byte) /* SNOP */
        return status;
    cc2420_review_command(board, byte);
    port->address = byte & (byte & RAM ? 0x7Fu : 0x3Fu);
    if (!(byte & RAM) && port->address < MAIN) {
        cc2420_strobe(board, port->address);
    } else if (!(byte & RAM) && port->address <= LAST_REGISTER) {
        port->take = byte & READ ? read_high : write_high;
    } else if (board->now < board->radio.crystal_at) {
        port->take = deaf;
    } else if (byte & RAM) {
        port->take = ram_bank;
    } else if (byte == (READ | RX_FIFO)) {
        port->take = read_fifo;
        port->draining = port->untouched = true;
    } else if (byte == RX_FIFO) {
        board_limit(board, "writes to the CC2420's receive FIFO");
    } else {
        port->take = byte == TX_FIFO ? write_fifo : deaf;
    }
    return status;
}

void cc2420_reset_port(struct board *board)
{
    board->radio.port.take = command;
}

void cc2420_select(struct board *board, bool selected)
{
    struct port *port = &board->radio.port;
    if (selected == port->selected)
        return;
    port->selected = selected;
    cc2420_reset_port(board);
    if (port->draining) {
        port->draining = false;
        cc2420_update_fifop(board);
        cc2420_follow_pins(board);
    }
}

/* CSn is a level: a chip that wakes up selected takes commands with no new edge. */
u8 cc2420_exchange(struct board *board, u8 byte)
{
    const struct cc2420 *radio = &board->radio;
    return radio->port.selected && board->now >= radio->alive_at ? radio->port.take(board, byte)
                                                                 : 0;
}
