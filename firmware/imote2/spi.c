#include "spi.h"

#include "gpio.h"

#define SSCR0 REG(0x41900000)
#define SSCR1 REG(0x41900004)
#define SSSR REG(0x41900008)
#define SSDR REG(0x41900010)

#define SSCR0_8_BITS_HALF_CLOCK 0x107
#define SSCR0_ENABLE BIT(7)
#define SSSR_RECEIVED BIT(3)

enum { PIN_CLOCK = 34, PIN_TXD = 35, PIN_RXD = 41, BURST = 12 /* the FIFOs hold 16 */ };

void spi_init(void)
{
    CKEN |= CKEN_SSP3;
    gpio_output(PIN_CLOCK, 3, false);
    gpio_output(PIN_TXD, 3, false);
    gpio_input(PIN_RXD, 3);
    SSCR0 = SSCR0_8_BITS_HALF_CLOCK; /* disabling empties the FIFOs */
    SSCR1 = 0;
    SSCR0 = SSCR0_8_BITS_HALF_CLOCK | SSCR0_ENABLE;
}

bool spi_exchange(uint8_t *bytes, size_t count)
{
    while (count) {
        size_t burst = count < BURST ? count : BURST;
        for (size_t i = 0; i < burst; i++)
            SSDR = bytes[i];
        for (size_t i = 0; i < burst; i++) {
            if (!wait_for(&SSSR, SSSR_RECEIVED, SSSR_RECEIVED)) {
                spi_init();
                return false;
            }
            *bytes++ = (uint8_t)SSDR;
        }
        count -= burst;
    }
    return true;
}
