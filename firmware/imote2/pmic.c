#include "pmic.h"

#include "gpio.h"
#include "irq.h"

#define PCFR REG(0x40F0001C)
#define PIDBR REG(0x40F00188)
#define PICR REG(0x40F00190)
#define PISR REG(0x40F00198)

#define PCFR_POWER_I2C BIT(6)
#define START BIT(0)
#define STOP BIT(1)
#define NAK BIT(2)
#define TRANSFER BIT(3)
#define ENABLED (BIT(6) | BIT(5))
#define PISR_BUS_ERROR BIT(10) /* also set when a byte is not acknowledged */
#define PISR_DONE (BIT(7) | BIT(6))

enum { ADDRESS_WRITE = 0x92, ADDRESS_READ = 0x93 };

enum {
    EVENT_A = 0x01, EVENT_B, EVENT_C,
    MASK_A = 0x05, MASK_B, MASK_C,
    SYSTEM_CONTROL = 0x08,
    CORE_VOLTAGE = 0x15,
    SUPPLIES = 0x97,
};

enum { WATCHDOG_HARMLESS = 0x8C, CORE_1250_MV = 0x90, SUPPLY_RADIO = 0x20 };
enum { PIN_EVENTS = 1 /* low while one is unread */, EVENT_A_BUTTON = 0x01 };

static bool transfer(uint32_t flags)
{
    PISR = PISR_BUS_ERROR | PISR_DONE;
    PICR = ENABLED | flags | TRANSFER;
    return wait_for(&PICR, TRANSFER, 0) && !(PISR & PISR_BUS_ERROR);
}

static bool send(uint8_t byte, uint32_t flags)
{
    PIDBR = byte;
    return transfer(flags);
}

static bool write_register(uint8_t number, uint8_t value)
{
    return send(ADDRESS_WRITE, START) && send(number, 0) && send(value, STOP);
}

static bool read_register(uint8_t number, uint8_t *value)
{
    if (!(send(ADDRESS_WRITE, START) && send(number, STOP) && send(ADDRESS_READ, START)
          && transfer(NAK | STOP)))
        return false;
    *value = (uint8_t)PIDBR;
    return true;
}

/* Reading the events clears them. */
static bool take_events(uint8_t *event_a)
{
    uint8_t other;
    return read_register(EVENT_A, event_a) && read_register(EVENT_B, &other)
        && read_register(EVENT_C, &other);
}

bool pmic_init(void)
{
    gpio_input(PIN_EVENTS, 0);
    gpio_detect_falling(PIN_EVENTS);
    CKEN |= CKEN_POWER_I2C;
    PCFR |= PCFR_POWER_I2C;
    PICR = ENABLED;

    uint8_t value;
    return write_register(SYSTEM_CONTROL, WATCHDOG_HARMLESS)
        && write_register(MASK_A, 0xFE) /* all events but the button */
        && write_register(MASK_B, 0xFF)
        && write_register(MASK_C, 0xFF)
        && take_events(&value)
        && write_register(CORE_VOLTAGE, CORE_1250_MV)
        && read_register(SUPPLIES, &value)
        && write_register(SUPPLIES, value | SUPPLY_RADIO);
}

uint32_t pmic_interrupt(void)
{
    gpio_clear_edge(PIN_EVENTS);
    return EVENT_PMIC;
}

bool pmic_button_pressed(void)
{
    /* An event left unread would hold the line low, and no later press would give an edge. */
    uint8_t first = 0, second = 0;
    if (!take_events(&first))
        take_events(&second);
    return (first | second) & EVENT_A_BUTTON;
}
