/* What the host has told this mote to be. */
#ifndef SETTINGS_H
#define SETTINGS_H

#include <stdbool.h>
#include <stdint.h>

#define THRESHOLDS 4
#define SETTINGS_LENGTH 23
#define ALPHA_ONE 10000
#define THRESHOLD_ONE 100000

enum role { ROLE_OFF, ROLE_NODE, ROLE_BASE };
enum algorithm { ALGORITHM_DESYNC, ALGORITHM_PCO };

struct settings {
    uint16_t id;
    uint8_t role;
    uint8_t algorithm;
    uint8_t nodes;
    uint8_t channel;
    uint8_t power;
    uint16_t alpha;
    uint32_t period_us;
    int16_t trim;                    /* how fast this clock runs, in 1e-8 */
    uint16_t thresholds[THRESHOLDS]; /* 0: unused */
};

/* The settings in force. */
extern struct settings settings;

void settings_decode(const uint8_t *bytes, struct settings *out);
uint8_t *settings_encode(uint8_t *at);
bool settings_valid(const struct settings *candidate);

/* T in this mote's ticks. */
int32_t settings_period(void);

#endif
