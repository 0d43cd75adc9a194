/* The DA9030 PMIC: a register file on I2C, which feeds the core and the radio, and reports events
 * such as the button. */
#include "board.h"

/* The watchdog's real time-out is not known. This is ample for any start-up. */
#define TIME_TO_FEED (2 * SECOND)

enum { ADDRESS = 0x49, EVENT_A = 0x01, EVENT_C = 0x03, MASK_A = 0x05, CONTROL_A = 0x08 };
enum { CORE_VOLTAGE = 0x15, FIRST_OF_SWITCHES = 0x17, LAST_OF_ADC = 0x36 };
enum { SUPPLIES = 0x97, LAST_OF_SLEEP = 0x9B };
enum { LDO5 = 0x20, PIN_INTERRUPT = 1 };
enum {
    SLEEP_PIN = 0x01,
    SHUT_DOWN = 0x02,
    WATCHDOG_ONLY_INTERRUPTS = 0x08,
    FEED_WATCHDOG = 0x80
}; /* in CONTROL_A */
enum { STEPS = 0x1F, GO = 0x80 }; /* in CORE_VOLTAGE */
enum { EVENT_BYTES = 3, ALL_EVENTS = 0x3FFFFF, CHARGER_FOUND = 1 << 3, USB_POWER_FOUND = 7 << 11 };

/* The supplies that are on from the start, and that the board may not run without. */
static const u8 vital[256] = {[0x17] = 0x61, [0x18] = 0x03, [SUPPLIES] = 0x08};

/* The interrupt line is low while an event that is not masked has yet to be read. */
static void signal_events(struct board *board)
{
    const u8 *registers = board->pmic.registers;
    u32 events = get_bytes(&registers[EVENT_A], EVENT_BYTES);
    gpio_drive(board, PIN_INTERRUPT, !(events & ~get_bytes(&registers[MASK_A], EVENT_BYTES)));
}

/* An event is kept even while it is masked. */
void da9030_raise_events(struct board *board, u32 events)
{
    for (unsigned n = 0; n < EVENT_BYTES; n++)
        board->pmic.registers[EVENT_A + n] |= (u8)((events & ALL_EVENTS) >> 8 * n);
    signal_events(board);
}

void da9030_power_up(struct board *board)
{
    /* Whether LDO5 starts on is not documented; off is the stricter test. */
    memset(&board->pmic, 0, sizeof board->pmic);
    memcpy(board->pmic.registers, vital, sizeof vital);
    cc2420_set_supply(board, false);
    da9030_raise_events(board, CHARGER_FOUND | USB_POWER_FOUND); /* as on a board fed by USB */
}

/* Called at each reset of the processor, which leaves the PMIC as it is. */
void da9030_await_feeding(struct board *board)
{
    bool waits = board->powered && !board->pmic.watchdog_fed;
    board_schedule(board, EVENT_PMIC_WATCHDOG, waits ? board->now + TIME_TO_FEED : NEVER);
}

void da9030_review_watchdog(struct board *board)
{
    bool hindered = board->defects & (PMIC_MUTE | I2C_STUCK) || board->missed_call
                 || board->cpu.state == STOPPED || board->cpu.state == HALTED;
    if (!hindered)
        monitor_unmodelled(board, "the PMIC's watchdog, as bits 7 and 3 of its register 0x08 were "
                                  "not set within 2 s of a reset");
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
    bool harmless = (number >= MASK_A && number <= CONTROL_A)
                 || (number == CORE_VOLTAGE && !(value & ~(STEPS | GO)))
                 || (number >= FIRST_OF_SWITCHES && number <= LAST_OF_ADC)
                 || (number >= SUPPLIES && number <= LAST_OF_SLEEP);
    bool may_stop_board =
        (value & (SLEEP_PIN | SHUT_DOWN | WATCHDOG_ONLY_INTERRUPTS)) != WATCHDOG_ONLY_INTERRUPTS;
    if (number < MASK_A)
        monitor_doubtful(board, "a write to the PMIC's read-only register 0x%02x", number);
    else if (!harmless || (number == CONTROL_A && may_stop_board))
        monitor_unmodelled(board, "0x%02x in the PMIC's register 0x%02x", value, number);
    else if (vital[number] & ~value)
        monitor_unmodelled(board, "a supply switched off by 0x%02x in the PMIC's register 0x%02x",
                           value, number);
}

static void write_register(struct board *board, u8 number, u8 value)
{
    struct da9030 *pmic = &board->pmic;
    review_write(board, number, value);
    pmic->registers[number] = value;
    if (number == CONTROL_A && value & FEED_WATCHDOG) {
        pmic->watchdog_fed = true;
        board_schedule(board, EVENT_PMIC_WATCHDOG, NEVER);
    } else if (number == CORE_VOLTAGE && value & GO) {
        pmic->registers[number] &= (u8)~GO;
        pmic->core_millivolts = 850 + 25u * (value & STEPS);
        pxa271_review_voltage(board);
    }
}

void da9030_write(struct board *board, u8 byte)
{
    struct da9030 *pmic = &board->pmic;
    if (pmic->expects_pointer)
        pmic->pointer = byte;
    else
        write_register(board, pmic->pointer++, byte);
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
