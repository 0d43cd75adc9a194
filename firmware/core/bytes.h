/* Big-endian fields, as TinyOS's nx_ types. The writers return the end of what they wrote. */
#ifndef BYTES_H
#define BYTES_H

#include <stddef.h>
#include <stdint.h>

static inline uint16_t get16(const uint8_t *at)
{
    return (uint16_t)(at[0] << 8 | at[1]);
}

static inline uint32_t get32(const uint8_t *at)
{
    return (uint32_t)get16(at) << 16 | get16(at + 2);
}

static inline uint8_t *put8(uint8_t *at, uint8_t value)
{
    *at = value;
    return at + 1;
}

static inline uint8_t *put16(uint8_t *at, uint16_t value)
{
    return put8(put8(at, (uint8_t)(value >> 8)), (uint8_t)value);
}

static inline uint8_t *put32(uint8_t *at, uint32_t value)
{
    return put16(put16(at, (uint16_t)(value >> 16)), (uint16_t)value);
}

static inline uint8_t *put_bytes(uint8_t *at, const uint8_t *bytes, size_t count)
{
    while (count--)
        *at++ = *bytes++;
    return at;
}

#endif
