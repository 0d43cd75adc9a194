/* SSP3 as SPI master at 6.5 MHz. Its words are bytes, as in TinyOS's and Linux's drivers. */
#ifndef SPI_H
#define SPI_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

void spi_init(void);

/* Sends `count` bytes and replaces them with what came back.
 * False if the port does not shift. */
bool spi_exchange(uint8_t *bytes, size_t count);

#endif
