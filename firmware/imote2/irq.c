#include "irq.h"

#include "cc2420.h"
#include "pmic.h"
#include "pxa27x.h"
#include "timer.h"
#include "uart.h"
#include "watchdog.h"

#define ICIP REG(0x40D00000)
#define ICMR REG(0x40D00004)
#define ICLR REG(0x40D00008)
#define ICCR REG(0x40D00014)

#define SOURCE_FIFOP BIT(8) /* GPIO 0 */
#define SOURCE_PMIC BIT(9)  /* GPIO 1 */
#define SOURCE_SFD BIT(10)  /* every other GPIO */
#define SOURCE_STUART BIT(20)
#define SOURCE_ALARM BIT(26)
#define SOURCE_HEARTBEAT BIT(27)

static volatile uint32_t posted;

ARM_CODE static void mask(void)
{
    __asm__ volatile("msr cpsr_c, #0xD3" : : : "memory");
}

ARM_CODE static void unmask(void)
{
    __asm__ volatile("msr cpsr_c, #0x53" : : : "memory");
}

void irq_init(void)
{
    ICLR = 0;
    ICCR = 1; /* only enabled sources end idle */
    ICMR = SOURCE_FIFOP | SOURCE_SFD | SOURCE_STUART | SOURCE_ALARM | SOURCE_HEARTBEAT | SOURCE_PMIC;
    unmask();
}

void irq_dispatch(void)
{
    uint32_t sources = ICIP, events = 0;
    if (sources & SOURCE_SFD)
        events |= cc2420_sfd_interrupt();
    if (sources & SOURCE_FIFOP)
        events |= cc2420_fifop_interrupt();
    if (sources & SOURCE_ALARM)
        events |= timer_interrupt();
    if (sources & SOURCE_STUART)
        events |= uart_interrupt();
    if (sources & SOURCE_HEARTBEAT)
        events |= watchdog_interrupt();
    if (sources & SOURCE_PMIC)
        events |= pmic_interrupt();
    posted |= events;
}

void events_post(uint32_t events)
{
    mask();
    posted |= events;
    unmask();
}

ARM_CODE uint32_t events_wait(void)
{
    /* Idle is entered masked, or an interrupt just before it would be slept through. */
    mask();
    while (!posted) {
        __asm__ volatile("mcr p14, 0, %0, c7, c0, 0" : : "r"(1) : "memory");
        unmask();
        __asm__ volatile("nop; nop"); /* room for the pipeline to take the interrupt */
        mask();
    }
    uint32_t events = posted;
    posted = 0;
    unmask();
    return events;
}
