#include "app.h"
#include "cc2420.h"
#include "irq.h"
#include "leds.h"
#include "platform.h"
#include "pmic.h"
#include "system.h"
#include "timer.h"
#include "uart.h"
#include "watchdog.h"

int main(void);

int main(void)
{
    struct identity identity = {0};

    system_init();
    timer_init();
    watchdog_init();
    leds_init();
    if (pmic_init()) {
        timer_delay(MICROSECONDS(1000)); /* for the supplies to settle */
        system_run_at_104_mhz();
    } else {
        identity.faults |= FAULT_PMIC;
    }
    identity.faults |= cc2420_init();
    system_identify(&identity);
    uart_init();
    irq_init();
    app_boot(&identity);

    for (;;) {
        /* The radio comes before the alarm: a fire already heard precedes our own. */
        uint32_t events = events_wait();
        if (events & EVENT_RADIO_SENT)
            cc2420_service_sent();
        if (events & EVENT_RADIO_RECEIVED)
            cc2420_service_received();
        if (events & EVENT_ALARM)
            app_alarm();
        if (events & EVENT_SERIAL)
            uart_service();
        if (events & EVENT_HEARTBEAT)
            watchdog_feed(clock_now());
        if (events & EVENT_PMIC && pmic_button_pressed())
            system_restart();
    }
}
