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

/* The button may give an event when it is pressed, when it is released, or both times. So the
 * restart waits until a finger has let go, and the boot then discards any second event. */
static void await_release(void)
{
    ticks_t released = ticks_after(clock_now(), TICKS_PER_SECOND);
    watchdog_feed(clock_now());
    alarm_set(released);
    while (ticks_between(clock_now(), released) > 0)
        events_wait();
}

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
        if (events & EVENT_HEARTBEAT) {
            watchdog_feed(clock_now());
            if (!identity.faults)
                leds_blink();
        }
        if (events & EVENT_PMIC && pmic_button_pressed()) {
            await_release();
            system_restart();
        }
    }
}
