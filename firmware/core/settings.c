#include "settings.h"

#include "bytes.h"
#include "protocol.h"
#include "ticks.h"

enum { PERIOD_MAX_US = 60000000, SLOT_MIN_US = 5000, TRIM_ONE = 100000000 };

struct settings settings = {.id = AM_BROADCAST};

void settings_decode(const uint8_t *bytes, struct settings *out)
{
    out->id = get16(bytes);
    out->role = bytes[2];
    out->algorithm = bytes[3];
    out->nodes = bytes[4];
    out->channel = bytes[5];
    out->power = bytes[6];
    out->alpha = get16(bytes + 7);
    out->period_us = get32(bytes + 9);
    out->trim = (int16_t)get16(bytes + 13);
    for (int i = 0; i < THRESHOLDS; i++)
        out->thresholds[i] = get16(bytes + 15 + 2 * i);
}

uint8_t *settings_encode(uint8_t *at)
{
    at = put8(put8(put16(at, settings.id), settings.role), settings.algorithm);
    at = put8(put8(put8(at, settings.nodes), settings.channel), settings.power);
    at = put16(put32(put16(at, settings.alpha), settings.period_us), (uint16_t)settings.trim);
    for (int i = 0; i < THRESHOLDS; i++)
        at = put16(at, settings.thresholds[i]);
    return at;
}

bool settings_valid(const struct settings *candidate)
{
    for (int i = 0; i < THRESHOLDS; i++)
        if (candidate->thresholds[i] >= THRESHOLD_ONE / 2)
            return false;
    return candidate->id != AM_BROADCAST
        && candidate->role <= ROLE_BASE
        && candidate->algorithm <= ALGORITHM_PCO
        && candidate->nodes >= 2 && candidate->nodes <= 64
        && candidate->channel >= 11 && candidate->channel <= 26
        && candidate->power <= 31
        && candidate->alpha > 0 && candidate->alpha < ALPHA_ONE
        && candidate->period_us >= (uint32_t)candidate->nodes * SLOT_MIN_US
        && candidate->period_us <= PERIOD_MAX_US;
}

int32_t settings_period(void)
{
    int64_t trimmed = (int64_t)settings.period_us * (TRIM_ONE + settings.trim);
    return (int32_t)((trimmed * 13 / 4 + TRIM_ONE / 2) / TRIM_ONE); /* rounded only once */
}
