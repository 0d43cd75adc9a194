/* Commands from the host. A repeat of any of them does no harm. */
#include "bytes.h"
#include "framing.h"
#include "host.h"
#include "mac.h"
#include "node.h"
#include "random.h"
#include "settings.h"
#include "transmitter.h"

/* Bytes after the token, from COMMAND_IDENTIFY on. */
static const uint8_t argument_length[] = {0, SETTINGS_LENGTH, 0, 6, 7, 2, 0, 4};

static struct identity identity;
static uint16_t last_mix, last_probe;

static void stop(void)
{
    node_stop();
    transmitter_stop();
    last_mix = last_probe = 0;
}

static enum status configure(const uint8_t *arguments)
{
    struct settings wanted;
    settings_decode(arguments, &wanted);
    if (!settings_valid(&wanted))
        return STATUS_BAD_VALUE;
    stop();
    if (wanted.role == ROLE_OFF)
        radio_off();
    else if (!radio_listen(wanted.channel, wanted.power))
        return STATUS_NO_RADIO;
    settings = wanted;
    random_seed(0, settings.id, 0);
    return STATUS_OK;
}

/* Sends a mix or a probe, once for each number. Both start with theirs. */
static enum status broadcast(uint8_t type, const uint8_t *arguments, size_t length, uint16_t *last)
{
    uint16_t number = get16(arguments);
    if (!number)
        return STATUS_BAD_VALUE;
    if (settings.role != ROLE_NODE)
        return STATUS_WRONG_ROLE;
    if (number != *last)
        mac_send_at(clock_now(), (struct air_message){type, length, arguments});
    *last = number;
    return STATUS_OK;
}

static enum status join(const uint8_t *arguments)
{
    uint16_t trial = get16(arguments);
    struct settings wanted = settings;
    wanted.nodes = arguments[6];
    if (settings.role != ROLE_NODE)
        return STATUS_WRONG_ROLE;
    if (!trial || !settings_valid(&wanted))
        return STATUS_BAD_VALUE;
    if (trial != node_trial()) {
        settings = wanted;
        node_join(trial, get32(arguments + 2));
    }
    return STATUS_OK;
}

static enum status execute(uint8_t type, const uint8_t *arguments, size_t length)
{
    if (type == COMMAND_TRANSMIT)
        return transmitter_command(arguments, length);
    if (type == COMMAND_EXTRAS)
        return length ? STATUS_BAD_LENGTH : STATUS_OK;
    if (type < COMMAND_IDENTIFY || type > COMMAND_SET_CLOCK)
        return STATUS_UNKNOWN_COMMAND;
    if (length != argument_length[type - COMMAND_IDENTIFY])
        return STATUS_BAD_LENGTH;
    switch (type) {
    case COMMAND_CONFIGURE:
        return configure(arguments);
    case COMMAND_MIX:
        return broadcast(AIR_MIX, arguments, length, &last_mix);
    case COMMAND_PROBE:
        return broadcast(AIR_PROBE, arguments, length, &last_probe);
    case COMMAND_JOIN:
        return join(arguments);
    case COMMAND_RESEND:
        node_resend_reports();
        break;
    case COMMAND_SET_CLOCK:
        stop();
        clock_set(get32(arguments));
        break;
    }
    return STATUS_OK;
}

static void answer(const struct packet *command)
{
    if (!command->length) {
        host_done(0, STATUS_BAD_LENGTH);
        return;
    }
    uint8_t token = command->payload[0];
    enum status status = execute(command->type, command->payload + 1, command->length - 1u);
    uint8_t done = status == STATUS_OK ? command->type : 0;
    if (done == COMMAND_IDENTIFY)
        host_hello(token, &identity);
    else if (done == COMMAND_CONFIGURE || done == COMMAND_READ_SETTINGS)
        host_settings(token);
    else if (done == COMMAND_EXTRAS)
        host_extras(token);
    else
        host_done(token, status);
}

void app_boot(const struct identity *found)
{
    identity = *found;
    led_set(LED_FAULT, identity.faults != 0);
    host_hello(0, &identity);
}

void app_serial_byte(uint8_t byte)
{
    static struct deframer deframer;
    struct packet packet;
    if (!frame_decode(&deframer, byte, &packet) || packet.protocol == FRAME_ACK)
        return;
    if (packet.protocol == FRAME_PACKET_ACK)
        host_ack(packet.sequence);
    answer(&packet);
}
