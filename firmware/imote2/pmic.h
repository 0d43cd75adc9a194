/* The DA9030 on the power I2C bus. */
#ifndef PMIC_H
#define PMIC_H

#include <stdbool.h>

/* Tames its watchdog, raises the core voltage and powers the radio. False if it does not answer. */
bool pmic_init(void);

#endif
