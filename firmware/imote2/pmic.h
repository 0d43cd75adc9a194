/* The DA9030 on the power I2C bus. */
#ifndef PMIC_H
#define PMIC_H

#include <stdbool.h>
#include <stdint.h>

/* Tames its watchdog, raises the core voltage and powers the radio. False if it does not answer. */
bool pmic_init(void);

/* The mote's button is wired to the PMIC, and resets nothing by itself. */
uint32_t pmic_interrupt(void);
bool pmic_button_pressed(void);

#endif
