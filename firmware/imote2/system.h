/* Clocks, memory and the mote's identity. */
#ifndef SYSTEM_H
#define SYSTEM_H

#include "app.h"

void system_init(void);

/* Only once the PMIC has raised the core voltage. */
void system_run_at_104_mhz(void);

/* Fills in all but `faults`. */
void system_identify(struct identity *identity);

#endif
