/* The power I2C unit as a master, with the PMIC for its slave. */
#include "board.h"

#define BYTE_TIME (9 * SECOND / 40000)

enum { PIBMR = 0x180, PIDBR = 0x188, PICR = 0x190, PISR = 0x198, PISAR = 0x1A0 };
enum { START = 0x01, STOP = 0x02, SEND_NAK = 0x04, TRANSFER = 0x08, ENABLED = 0x60 };
enum { ON_SENT = 0x100, ON_RECEIVED = 0x200, ON_ERROR = 0x400, HELD_IN_RESET = 0x4000 };
enum { NAK = 0x02, UNIT_BUSY = 0x04, SENT = 0x40, RECEIVED = 0x80, BUS_ERROR = 0x400 };

static void signal_status(struct board *board)
{
    const struct i2c *i2c = &board->i2c;
    u32 causes = (i2c->control & ON_SENT ? SENT : 0) | (i2c->control & ON_RECEIVED ? RECEIVED : 0)
               | (i2c->control & ON_ERROR ? BUS_ERROR : 0);
    interrupts_drive(board, BIT(SOURCE_POWER_I2C),
                     i2c->status & causes ? BIT(SOURCE_POWER_I2C) : 0);
}

void i2c_reset(struct board *board)
{
    memset(&board->i2c, 0, sizeof board->i2c);
    board_schedule(board, EVENT_I2C, NEVER);
}

void i2c_byte_done(struct board *board)
{
    struct i2c *i2c = &board->i2c;
    if (!system_has_i2c_pins(board) || board->defects & I2C_STUCK
        || (i2c->control & (HELD_IN_RESET | ENABLED | TRANSFER)) != (ENABLED | TRANSFER))
        return;
    u8 byte = (u8)i2c->data;
    u32 done = SENT;
    bool breaks_off = i2c->asked_for_more && i2c->control & START;
    i2c->asked_for_more = false;
    if (i2c->control & START) {
        i2c->addressed = da9030_start(board, byte >> 1);
        i2c->reading = byte & 1;
    } else if (i2c->addressed && i2c->reading) {
        i2c->data = da9030_read(board);
        done = RECEIVED;
        i2c->asked_for_more = !(i2c->control & SEND_NAK);
    } else if (i2c->addressed) {
        da9030_write(board, byte);
    }
    if (breaks_off || (i2c->asked_for_more && i2c->control & STOP))
        monitor_misuse(board, "an I2C read ended with no NAK, so the PMIC may keep the bus");
    i2c->control &= ~(u32)TRANSFER;
    i2c->status = (i2c->status & ~(u32)(NAK | UNIT_BUSY)) | done;
    if (!i2c->addressed)
        i2c->status |= NAK | BUS_ERROR;
    else if (i2c->control & STOP)
        i2c->addressed = false;
    else
        i2c->status |= UNIT_BUSY;
    signal_status(board);
}

u32 i2c_read(struct board *board, u32 offset)
{
    const struct i2c *i2c = &board->i2c;
    switch (offset) {
    case PIDBR: return i2c->data;
    case PICR: return i2c->control;
    case PISR: return i2c->status;
    case PISAR: return i2c->own_address;
    default: return bus_unmodelled(board, 0x40F00000 + offset);
    }
}

void i2c_write(struct board *board, u32 offset, u32 value)
{
    struct i2c *i2c = &board->i2c;
    if (offset == PIDBR) {
        i2c->data = value;
    } else if (offset == PICR) {
        if (value & TRANSFER && ~i2c->control & ENABLED)
            monitor_careless(board, "an I2C transfer was started before the unit had been enabled");
        i2c->control = value;
        if (value & HELD_IN_RESET)
            *i2c = (struct i2c){.control = value, .own_address = i2c->own_address};
        if (value & TRANSFER && board->events[EVENT_I2C] == NEVER)
            board_schedule(board, EVENT_I2C, board->now + BYTE_TIME);
    } else if (offset == PISR) {
        i2c->status &= ~(value & (SENT | RECEIVED | BUS_ERROR));
    } else if (offset == PISAR) {
        i2c->own_address = value;
    } else {
        bus_unmodelled(board, 0x40F00000 + offset);
    }
    signal_status(board);
}
