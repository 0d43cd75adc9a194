/* The mote's one stream of random numbers. */
#ifndef RANDOM_H
#define RANDOM_H

#include <stdint.h>

/* Streams that differ in any argument are unrelated. */
void random_seed(uint32_t seed, uint16_t id, uint16_t trial);

/* Uniform from 0 up to, but not including, `limit`. */
int32_t random_below(int32_t limit);

#endif
