/* Clocks, memory and the mote's identity. */
#ifndef SYSTEM_H
#define SYSTEM_H

#include "app.h"

void system_init(void);

/* Only once the PMIC has raised the core voltage. */
void system_run_at_104_mhz(void);

/* Runs the start-up code again. A reset by the watchdog would be announced as a crash. */
_Noreturn void system_restart(void);

/* Fills in all but `faults`. */
void system_identify(struct identity *identity);

#endif
