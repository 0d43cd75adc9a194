/* SSP3 as SPI master at 6.5 MHz. It moves 16-bit words, high byte first,
 * which halves the accesses to the slow peripheral bus. */
#ifndef SPI_H
#define SPI_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

void spi_init(void);

/* Sends `words` pairs of bytes and replaces them with what came back.
 * False if the port does not shift. */
bool spi_exchange(uint8_t *bytes, size_t words);

#endif
