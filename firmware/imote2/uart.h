/* STUART at 115200 baud, 8N1. */
#ifndef UART_H
#define UART_H

#include <stdint.h>

void uart_init(void);
uint32_t uart_interrupt(void);

/* Hands received bytes to the core and refills the transmitter. */
void uart_service(void);

#endif
