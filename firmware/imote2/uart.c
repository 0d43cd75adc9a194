#include "uart.h"

#include "app.h"
#include "gpio.h"
#include "irq.h"
#include "platform.h"

#define DATA REG(0x40700000)
#define IER REG(0x40700004)
#define FCR REG(0x40700008)
#define LCR REG(0x4070000C)
#define MCR REG(0x40700010)
#define LSR REG(0x40700014)
#define DIVISOR_LOW DATA
#define DIVISOR_HIGH IER

#define IER_LISTEN (BIT(6) | BIT(0)) /* unit on, receive interrupt */
#define IER_TRANSMIT BIT(1)
#define FCR_ON_AND_FLUSH 0x07
#define LCR_8N1 0x03
#define LCR_DIVISOR BIT(7)
#define MCR_INTERRUPTS BIT(3)
#define LSR_DATA BIT(0)
#define LSR_HALF_EMPTY BIT(5)
#define LSR_EMPTY BIT(6)

enum { PIN_RXD = 46, PIN_TXD = 47, FIFO_SIZE = 64, IN_SIZE = 256, OUT_SIZE = 4096 };

_Static_assert(IS_POWER_OF_TWO(IN_SIZE) && IS_POWER_OF_TWO(OUT_SIZE), "the indices run freely");
static volatile uint8_t in[IN_SIZE];
static volatile unsigned in_written, in_read;
static uint8_t out[OUT_SIZE];
static unsigned out_written, out_sent;

void uart_init(void)
{
    CKEN |= CKEN_STUART;
    gpio_input(PIN_RXD, 2);
    gpio_output(PIN_TXD, 1, true);
    LCR = LCR_DIVISOR;
    DIVISOR_LOW = 921600 / 115200;
    (void)DIVISOR_LOW; /* PXA27x erratum 75: of two writes in a row, the second can be lost */
    DIVISOR_HIGH = 0;
    LCR = LCR_8N1;
    MCR = MCR_INTERRUPTS;
    IER = IER_LISTEN;
    FCR = FCR_ON_AND_FLUSH;
}

uint32_t uart_interrupt(void)
{
    IER = IER_LISTEN; /* transmit() asks again if it has more */
    for (int i = 0; i < FIFO_SIZE && LSR & LSR_DATA; i++) {
        uint8_t byte = (uint8_t)DATA;
        if (in_written - in_read < IN_SIZE)
            in[in_written++ % IN_SIZE] = byte;
    }
    return EVENT_SERIAL;
}

/* An empty FIFO takes a whole hello, so a mote announces itself even if no interrupt works. */
static void transmit(void)
{
    if (out_sent == out_written)
        return;
    uint32_t status = LSR;
    unsigned room = status & LSR_EMPTY ? FIFO_SIZE : status & LSR_HALF_EMPTY ? FIFO_SIZE / 2 : 0;
    unsigned sent = out_sent;
    while (room-- && sent != out_written)
        DATA = out[sent++ % OUT_SIZE];
    out_sent = sent;
    if (sent != out_written)
        IER = IER_LISTEN | IER_TRANSMIT;
}

void uart_service(void)
{
    for (unsigned count = in_written - in_read; count; count--) {
        app_serial_byte(in[in_read % IN_SIZE]);
        in_read++;
    }
    transmit();
}

void serial_write(const uint8_t *bytes, size_t count)
{
    if (count > OUT_SIZE - (out_written - out_sent))
        return;
    for (size_t i = 0; i < count; i++)
        out[(out_written + i) % OUT_SIZE] = bytes[i];
    out_written += count;
    transmit();
}
