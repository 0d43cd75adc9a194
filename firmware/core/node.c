#include "node.h"

#include "bytes.h"
#include "convergence.h"
#include "host.h"
#include "mac.h"
#include "oscillator.h"
#include "random.h"
#include "settings.h"

/* From the mix's SFD until every radio listens again. */
#define MIX_DELAY MICROSECONDS(2000)
/* From a firing until its fire message is off the air and the slot is free. */
#define REPORT_DELAY MICROSECONDS(2500)

static uint16_t trial;
static uint32_t firings;
static uint8_t fires_heard;
static struct oscillator oscillator;
static struct convergence convergence[THRESHOLDS];
static int32_t tolerance[THRESHOLDS];

uint16_t node_trial(void)
{
    return trial;
}

void node_stop(void)
{
    trial = 0;
    mac_clear();
    led_set(LED_ACTIVE, false);
    led_set(LED_CONVERGED, false);
}

static void begin_trial(uint16_t number, uint32_t seed, ticks_t start)
{
    node_stop();
    trial = number;
    firings = 0;
    fires_heard = 0;
    random_seed(seed, settings.id, trial);
    oscillator.period = settings_period();
    oscillator.slot = oscillator.period / settings.nodes;
    oscillator.alpha = settings.alpha;
    for (int i = 0; i < THRESHOLDS; i++) {
        convergence[i] = (struct convergence){0};
        tolerance[i] = (int32_t)((int64_t)oscillator.period * settings.thresholds[i] / THRESHOLD_ONE);
    }
    led_set(LED_ACTIVE, true);
    host_started(start);
}

void node_mix(uint16_t number, uint32_t seed, ticks_t sfd)
{
    ticks_t start = ticks_after(sfd, MIX_DELAY);
    begin_trial(number, seed, start);
    oscillator_restart(&oscillator, ticks_after(start, random_below(oscillator.period)));
    mac_fire_at(oscillator.due);
}

void node_join(uint16_t number, uint32_t seed)
{
    if (!trial) {
        node_mix(number, seed, clock_now());
        return;
    }
    begin_trial(number, seed, clock_now());
    mac_fire_at(oscillator.due);
}

void node_heard_fire(ticks_t sfd)
{
    if (!trial)
        return;
    if (fires_heard < UINT8_MAX)
        fires_heard++;
    ticks_t fire = ticks_after(sfd, -MAC_FIRE_LATENCY);
    bool moved = settings.algorithm == ALGORITHM_PCO ? pco_heard(&oscillator, fire)
                                                     : desync_heard(&oscillator, fire);
    if (moved)
        mac_fire_at(oscillator.due);
}

void node_build_fire(struct airframe *frame)
{
    const uint8_t payload[] = {(uint8_t)trial, (uint8_t)(firings + 1)};
    airframe_build(frame, settings.id, (struct air_message){AIR_FIRE, sizeof payload, payload});
}

static void report(uint8_t threshold)
{
    uint8_t payload[7];
    uint32_t k = convergence[threshold].k;
    put32(put8(put16(payload, trial), threshold), k);
    mac_send_at(ticks_after(oscillator.own, REPORT_DELAY),
                (struct air_message){AIR_REPORT, sizeof payload, payload});
    host_report(threshold, k);
    led_set(LED_CONVERGED, true);
}

void node_resend_reports(void)
{
    for (uint8_t i = 0; trial && i < THRESHOLDS; i++)
        if (convergence[i].k)
            host_report(i, convergence[i].k);
}

void node_fired(ticks_t own, uint8_t flags)
{
    oscillator_fired(&oscillator, own);
    mac_fire_at(oscillator.due);
    firings++;
    if (oscillator.has_prev)
        flags |= FIRING_HAS_PREV;
    host_firing(firings, own, oscillator.prev, flags, fires_heard);
    fires_heard = 0;

    for (uint8_t i = 0; i < THRESHOLDS; i++) {
        int32_t gap = ticks_between(oscillator.prev, own);
        bool good = oscillator.has_prev && gap >= oscillator.slot - tolerance[i]
                                        && gap <= oscillator.slot + tolerance[i];
        if (settings.thresholds[i] && convergence_note(&convergence[i], firings, good))
            report(i);
    }
}
