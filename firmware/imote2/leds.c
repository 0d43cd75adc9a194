/* Red: a fault at boot. Green: converged. Blue: in a trial. A low pin lights its LED. */
#include "leds.h"

#include "gpio.h"
#include "platform.h"

enum { PIN_RED = 103 };

static bool green_is_taken, green_is_lit;

void leds_init(void)
{
    for (unsigned led = LED_FAULT; led <= LED_ACTIVE; led++)
        gpio_output(PIN_RED + led, 0, true);
}

void leds_blink(void)
{
    if (green_is_taken)
        return;
    green_is_lit = !green_is_lit;
    gpio_write(PIN_RED + LED_CONVERGED, !green_is_lit);
}

void led_set(enum led led, bool lit)
{
    if (led == LED_CONVERGED)
        green_is_taken = true;
    gpio_write(PIN_RED + (unsigned)led, !lit);
}
