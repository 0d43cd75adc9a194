#include "gpio.h"

#define GPDR(pin) GPIO_REG(0x0C, pin)
#define GRER(pin) GPIO_REG(0x30, pin)
#define GFER(pin) GPIO_REG(0x3C, pin)
#define GAFR(pin) REG(0x40E00054 + (pin) / 16 * 4)

static void select_function(unsigned pin, unsigned function)
{
    unsigned shift = pin % 16 * 2;
    GAFR(pin) = (GAFR(pin) & ~(3u << shift)) | function << shift;
}

void gpio_input(unsigned pin, unsigned function)
{
    GPDR(pin) &= ~GPIO_BIT(pin);
    select_function(pin, function);
}

void gpio_output(unsigned pin, unsigned function, bool high)
{
    gpio_write(pin, high);
    GPDR(pin) |= GPIO_BIT(pin);
    select_function(pin, function);
}

void gpio_detect_rising(unsigned pin)
{
    GRER(pin) |= GPIO_BIT(pin);
    gpio_clear_edge(pin);
}

void gpio_detect_falling(unsigned pin)
{
    GFER(pin) |= GPIO_BIT(pin);
}
