/* SplitMix64. */
#include "random.h"

static uint64_t state;

static uint64_t next(void)
{
    uint64_t z = state += 0x9E3779B97F4A7C15u;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9u;
    z = (z ^ z >> 27) * 0x94D049BB133111EBu;
    return z ^ z >> 31;
}

void random_seed(uint32_t seed, uint16_t id, uint16_t trial)
{
    state = (uint64_t)seed << 32 | (uint32_t)id << 16 | trial;
    state = next();
}

int32_t random_below(int32_t limit)
{
    return (int32_t)((next() >> 32) * (uint32_t)limit >> 32);
}
