/* The DA9030 PMIC: a register file on I2C, of which one bit feeds the radio and one
 * reports the button. */
#include "board.h"

enum { ADDRESS = 0x49, EVENT_A = 0x01, EVENT_C = 0x03, MASK_A = 0x05, CONTROL_A = 0x08 };
enum { CONTROL_B = 0x09, CORE_VOLTAGE = 0x15, LAST_OF_ADC = 0x36 };
enum { SUPPLIES = 0x97, LAST_OF_SLEEP = 0x9B };
enum { BUTTON = 0x01, LDO5 = 0x20, PIN_INTERRUPT = 1 };
enum { SLEEP_PIN = 0x01, SHUT_DOWN = 0x02, WATCHDOG_ONLY_INTERRUPTS = 0x08 }; /* in CONTROL_A */

/* The supplies that are on from the start, and that the board may not run without. */
static const u8 vital[256] = {[0x17] = 0x61, [0x18] = 0x03, [SUPPLIES] = 0x08};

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
    memcpy(board->pmic.registers, vital, sizeof vital);
    cc2420_set_supply(board, false);
    signal_events(board);
}

/* A start condition and an address; true if it is acknowledged. */
bool da9030_start(struct board *board, u8 address)
{
    board->pmic.expects_pointer = true;
    bool misses = ++board->pmic_calls == board->missed_call || board->defects & PMIC_MUTE;
    return address == ADDRESS && !misses;
}

static void review_write(struct board *board, u8 number, u8 value)
{
    bool harmless = (number >= MASK_A && number <= CONTROL_B)
                 || (number >= CORE_VOLTAGE && number <= LAST_OF_ADC)
                 || (number >= SUPPLIES && number <= LAST_OF_SLEEP);
    bool may_stop_board =
        (value & (SLEEP_PIN | SHUT_DOWN | WATCHDOG_ONLY_INTERRUPTS)) != WATCHDOG_ONLY_INTERRUPTS;
    if (number < MASK_A)
        observe_misuse(board, "a write to the PMIC's read-only register 0x%02x", number);
    else if (!harmless || (number == CONTROL_A && may_stop_board))
        observe_unmodelled(board, "0x%02x in the PMIC's register 0x%02x", value, number);
    else if (vital[number] & ~value)
        observe_unmodelled(board, "a supply switched off by 0x%02x in the PMIC's register 0x%02x",
                           value, number);
}

void da9030_write(struct board *board, u8 byte)
{
    struct da9030 *pmic = &board->pmic;
    if (pmic->expects_pointer) {
        pmic->pointer = byte;
    } else {
        review_write(board, pmic->pointer, byte);
        pmic->registers[pmic->pointer++] = byte;
    }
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
