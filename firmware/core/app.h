/* The core's entry points. A board calls them from its main loop, never from an interrupt. */
#ifndef APP_H
#define APP_H

#include <stdbool.h>
#include <stddef.h>

#include "ticks.h"

enum { FAULT_PMIC = 1, FAULT_NO_RADIO = 2, FAULT_RADIO_CRYSTAL = 4 };

struct identity {
    uint32_t build_id;
    uint32_t image_length;
    uint32_t unique_id;
    uint8_t reset_cause;
    uint8_t faults;
};

#define RADIO_FRAME_MAX 125
#define RADIO_FCS 2

/* A frame without its length byte and FCS. */
struct reception {
    ticks_t sfd;
    uint8_t length;
    uint8_t rssi;
    uint8_t quality; /* bit 7: the FCS was right */
    const uint8_t *frame;
};

void app_boot(const struct identity *identity);
void app_serial_byte(uint8_t byte);
void app_alarm(void);
void app_radio_received(const struct reception *reception);
void app_radio_sent(ticks_t sfd);

#endif
