#include "spi.h"

#include "bytes.h"
#include "gpio.h"

#define SSCR0 REG(0x41900000)
#define SSCR1 REG(0x41900004)
#define SSSR REG(0x41900008)
#define SSDR REG(0x41900010)

#define SSCR0_16_BITS_HALF_CLOCK 0x10F
#define SSCR0_ENABLE BIT(7)
/* Bit 3: a word has arrived. Bits 15:12: how many, less one. */
#define SSSR_RECEIVED_MASK (0xF000 | BIT(3))
#define SSSR_RECEIVED(words) (((uint32_t)(words) - 1) << 12 | BIT(3))

enum { PIN_CLOCK = 34, PIN_TXD = 35, PIN_RXD = 41, BURST = 12 /* the FIFOs hold 16 */ };

void spi_init(void)
{
    CKEN |= CKEN_SSP3;
    gpio_output(PIN_CLOCK, 3, false);
    gpio_output(PIN_TXD, 3, false);
    gpio_input(PIN_RXD, 3);
    SSCR0 = SSCR0_16_BITS_HALF_CLOCK; /* disabling empties the FIFOs */
    SSCR1 = 0;
    SSCR0 = SSCR0_16_BITS_HALF_CLOCK | SSCR0_ENABLE;
}

bool spi_exchange(uint8_t *bytes, size_t words)
{
    while (words) {
        size_t burst = words < BURST ? words : BURST;
        for (size_t i = 0; i < burst; i++)
            SSDR = get16(bytes + 2 * i);
        if (!wait_for(&SSSR, SSSR_RECEIVED_MASK, SSSR_RECEIVED(burst))) {
            spi_init();
            return false;
        }
        for (size_t i = 0; i < burst; i++)
            bytes = put16(bytes, (uint16_t)SSDR);
        words -= burst;
    }
    return true;
}
