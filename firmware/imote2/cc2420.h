/* The radio. Its address filter is off, and the SFD interrupt dates every frame. */
#ifndef CC2420_H
#define CC2420_H

#include <stdint.h>

/* Returns FAULT_ bits. */
uint8_t cc2420_init(void);

uint32_t cc2420_sfd_interrupt(void);
uint32_t cc2420_fifop_interrupt(void);

/* Each answers its event by calling the core. */
void cc2420_service_sent(void);
void cc2420_service_received(void);

#endif
