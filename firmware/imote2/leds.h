#ifndef LEDS_H
#define LEDS_H

void leds_init(void);

/* Switches the green LED over, until the program first sets that one itself. */
void leds_blink(void);

#endif
