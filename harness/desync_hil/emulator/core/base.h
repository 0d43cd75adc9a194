/* The types and helpers that every part of the emulator uses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "guest memory is read in host order");

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;

/* A moment or a span of virtual time, in picoseconds. */
typedef int64_t ps;

#define NANOSECOND ((ps)1000)
#define MICROSECOND (1000 * NANOSECOND)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)
#define NEVER ((ps)3 << 61) /* leaves room to add a span to it */

#define BIT(n) (1u << (n))
#define COUNT(array) (sizeof(array) / sizeof *(array))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#ifndef INLINE
#define INLINE static inline __attribute__((always_inline))
#endif
#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define EXPORT __attribute__((visibility("default")))

struct board;
struct emulator;

/* Bits `high` down to `low` of a word. */
INLINE u32 bits(u32 word, unsigned high, unsigned low)
{
    return word >> low & ((2u << (high - low)) - 1);
}

INLINE u32 sign_extend(u32 value, unsigned width)
{
    return (u32)((int32_t)(value << (32 - width)) >> (32 - width));
}

INLINE u32 rotate_right(u32 value, unsigned by)
{
    return value >> (by & 31) | value << (-by & 31);
}

INLINE u32 get_bytes(const u8 *from, unsigned size)
{
    u32 value = 0;
    memcpy(&value, from, size);
    return value;
}

/* SplitMix64: the next of the random numbers that `state` stands for. */
static inline u64 next_random(u64 *state)
{
    u64 z = *state += 0x9E3779B97F4A7C15;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
    z = (z ^ z >> 27) * 0x94D049BB133111EB;
    return z ^ z >> 31;
}

/* A random number as a fraction, from 0 to below 1. */
static inline double fraction(u64 random)
{
    return (double)(random >> 11) * 0x1p-53;
}
