/* What each role does with a frame on the air, and with the alarm. */
#include "bytes.h"
#include "host.h"
#include "mac.h"
#include "node.h"
#include "settings.h"
#include "transmitter.h"

enum { FCS_GOOD = 0x80 };

/* A mix or a probe acts on its sender as on everyone else. */
static void act_on(const struct reception *reception, bool ours)
{
    struct air_message message;
    if (!airframe_parse(reception->frame, reception->length, &message))
        return;
    if (message.type == AIR_FIRE && message.length == 2 && !ours)
        node_heard_fire(reception->sfd);
    else if (message.type == AIR_FIRE && ours)
        mac_fire_sent(reception->sfd);
    else if (message.type == AIR_MIX && message.length == 6 && get16(message.payload))
        node_mix(get16(message.payload), get32(message.payload + 2), reception->sfd);
    else if (message.type == AIR_PROBE)
        host_heard(reception);
}

void app_radio_received(const struct reception *reception)
{
    if (settings.role == ROLE_BASE)
        host_heard(reception);
    else if (settings.role == ROLE_NODE && reception->quality & FCS_GOOD)
        act_on(reception, false);
}

void app_radio_sent(ticks_t sfd)
{
    const struct airframe *frame = mac_last_sent();
    struct reception own = {sfd, frame->length, 0, FCS_GOOD, frame->bytes};
    if (settings.role == ROLE_NODE)
        act_on(&own, true);
    else
        transmitter_sent(sfd);
}

void app_alarm(void)
{
    if (settings.role == ROLE_NODE)
        mac_alarm();
    else
        transmitter_alarm();
}
