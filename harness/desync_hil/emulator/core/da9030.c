/* The DA9030 PMIC: a register file on I2C, of which one bit feeds the radio and one
 * reports the button. */
#include "board.h"

enum { ADDRESS = 0x49, EVENT_A = 0x01, EVENT_C = 0x03, MASK_A = 0x05, SUPPLIES = 0x97 };
enum { BUTTON = 0x01, LDO5 = 0x20, PIN_INTERRUPT = 1 };

/* The interrupt line is low while an event that is not masked has yet to be read. */
static void signal_events(struct board *board)
{
    const u8 *registers = board->pmic.registers;
    gpio_drive(board, PIN_INTERRUPT, !(registers[EVENT_A] & ~registers[MASK_A]));
}

void da9030_press_button(struct board *board)
{
    board->pmic.registers[EVENT_A] |= BUTTON;
    signal_events(board);
}

void da9030_power_up(struct board *board)
{
    /* Whether LDO5 starts on is not documented; off is the stricter test. */
    memset(&board->pmic, 0, sizeof board->pmic);
    cc2420_set_supply(board, false);
    signal_events(board);
}

/* A start condition and an address; true if it is acknowledged. */
bool da9030_start(struct board *board, u8 address)
{
    board->pmic.expects_pointer = true;
    return address == ADDRESS;
}

void da9030_write(struct board *board, u8 byte)
{
    struct da9030 *pmic = &board->pmic;
    if (pmic->expects_pointer)
        pmic->pointer = byte;
    else
        pmic->registers[pmic->pointer++] = byte;
    pmic->expects_pointer = false;
    cc2420_set_supply(board, pmic->registers[SUPPLIES] & LDO5);
    signal_events(board);
}

u8 da9030_read(struct board *board)
{
    u8 number = board->pmic.pointer++, value = board->pmic.registers[number];
    if (number >= EVENT_A && number <= EVENT_C)
        board->pmic.registers[number] = 0;
    signal_events(board);
    return value;
}
