/* Red: a fault at boot. Green: converged. Blue: in a trial. A low pin lights its LED. */
#include "leds.h"

#include "gpio.h"
#include "platform.h"

enum { PIN_RED = 103 };

void leds_init(void)
{
    for (unsigned led = LED_FAULT; led <= LED_ACTIVE; led++)
        gpio_output(PIN_RED + led, 0, true);
}

void led_set(enum led led, bool lit)
{
    gpio_write(PIN_RED + (unsigned)led, !lit);
}
