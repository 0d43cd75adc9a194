#ifndef GPIO_H
#define GPIO_H

#include "pxa27x.h"

/* Banks 0 to 2 lie side by side; bank 3 is apart. */
#define GPIO_REG(offset, pin) REG(0x40E00000 + (offset) + ((pin) < 96 ? (pin) / 32 * 4 : 0x100))
#define GPIO_BIT(pin) BIT((pin) % 32)

/* `function` is the pin's alternate function, or 0 for a plain pin. */
void gpio_input(unsigned pin, unsigned function);
void gpio_output(unsigned pin, unsigned function, bool high);
void gpio_detect_rising(unsigned pin);
void gpio_detect_falling(unsigned pin);

static inline bool gpio_read(unsigned pin)
{
    return GPIO_REG(0x00, pin) & GPIO_BIT(pin);
}

static inline void gpio_write(unsigned pin, bool high)
{
    GPIO_REG(high ? 0x18u : 0x24u, pin) = GPIO_BIT(pin);
}

static inline void gpio_clear_edge(unsigned pin)
{
    GPIO_REG(0x48, pin) = GPIO_BIT(pin);
}

#endif
