/* The units of the PXA271 around its core. Each has a file, with a function to reset it and a pair
 * to read and write its registers by their offsets. */
#pragma once

#include "base.h"

/* bus.c */
u32 bus_read(struct board *, u32 address, unsigned size);
void bus_write(struct board *, u32 address, unsigned size, u32 value);
u32 bus_unmodelled(struct board *, u32 address); /* for a unit that lacks one of its registers */

/* pxa271_rules.c */
void pxa271_review_write(struct board *, u32 address, u32 value);
void pxa271_review_control(struct board *, u32 value);
void pxa271_review_clocks(struct board *, u32 clkcfg);
void pxa271_review_voltage(struct board *);

/* interrupts.c */
enum { SOURCE_SSP3 = 0, SOURCE_POWER_I2C = 6, SOURCE_TIMERS_4_TO_11 = 7, SOURCE_GPIO_0 = 8 };
enum { SOURCE_STUART = 20, SOURCE_TIMER_0 = 26 };

struct interrupts {
    u32 irq, fiq; /* the sources that interrupt the CPU */
    u32 wake;     /* the sources that end idle */
    u32 pending, mask, level, control;
    u32 priorities[40], second_mask, second_level;
};

void interrupts_reset(struct board *);
u32 interrupts_read(struct board *, u32 offset);
void interrupts_write(struct board *, u32 offset, u32 value);
void interrupts_drive(struct board *, u32 sources, u32 raised);

/* gpio.c */
enum { PIN_FIFOP = 0, PIN_SFD = 16, PIN_FIFO = 114, PIN_CCA = 116, PIN_RED_LED = 103 };

struct gpio {
    struct gpio_bank {
        u32 outside; /* what other chips drive */
        u32 driven, direction, rising, falling, edges;
        u32 plain_outputs;
    } banks[4];
    u32 functions[8];
};

void gpio_reset(struct board *);
u32 gpio_read(struct board *, u32 offset);
void gpio_write(struct board *, u32 offset, u32 value);
void gpio_drive(struct board *, unsigned pin, bool high);
bool gpio_is_input(const struct board *, unsigned pin, unsigned function);
bool gpio_is_output(const struct board *, unsigned pin, unsigned function);
bool gpio_output_level(const struct board *, unsigned pin, bool undriven);
bool gpio_detects_edges(const struct board *, unsigned pin);

/* system.c: the clock manager, the power manager and the memory controller */
enum {
    CLOCK_SSP3 = 1 << 4,
    CLOCK_STUART = 1 << 5,
    CLOCK_TIMER = 1 << 9,
    CLOCK_POWER_I2C = 1 << 15
};
enum { RESET_HARDWARE = 1, RESET_WATCHDOG = 2 };
enum { TURBO = 1, CHANGE_FREQUENCY = 2, HALF_TURBO = 4, FAST_BUS = 8 }; /* in CLKCFG */
#define CORE_PLL_OFF BIT(31) /* in CCCR */
#define PERIPHERAL_PLL_OFF BIT(30)

struct system {
    u32 clocks, core_clock, core_clock_in_use, oscillator;
    double core_mhz, bus_mhz;
    u32 reset_causes, sleep_status, power[0x100 / 4];
    u32 memory[0x68 / 4];
};

void system_reset(struct board *, u32 causes);
void system_review_high_flash(struct board *);
u32 clocks_read(struct board *, u32 offset);
void clocks_write(struct board *, u32 offset, u32 value);
u32 power_read(struct board *, u32 offset);
void power_write(struct board *, u32 offset, u32 value);
u32 memory_controller_read(struct board *, u32 offset);
void memory_controller_write(struct board *, u32 offset, u32 value);
void system_configure_clocks(struct board *, u32 clkcfg);
bool system_pins_released(const struct board *);
bool system_has_i2c_pins(const struct board *);
bool system_has_sdram(const struct board *);

/* timer.c */
enum { TIMER_CHANNELS = 12 };

struct timer {
    ps epoch; /* when its clocks began */
    struct counter {
        double rate; /* in ticks a picosecond; 0 while it stands */
        u32 offset;  /* from the ticks since the epoch to the count */
    } counters[TIMER_CHANNELS]; /* 1 to 3 are unused */
    u32 matches[TIMER_CHANNELS], controls[TIMER_CHANNELS];
    ps due[TIMER_CHANNELS];
    u32 enabled, status, watchdog;
    ps watchdog_span;     /* how far ahead it was last set */
    ps watchdog_armed_at; /* when OWER was written */
};

void timer_reset(struct board *);
u32 timer_read(struct board *, u32 offset);
void timer_write(struct board *, u32 offset, u32 value);
void timer_match(struct board *);

/* uart.c */
#define UART_BYTE (10 * SECOND / 115200)

struct uart {
    u8 divisor[2], enable, format, modem, scratch;
    bool has_fifos, overrun;
    bool divisor_just_written;
    unsigned trigger, received_count, first_received;
    u8 received[64];
    ps last_received;
    unsigned sending_count;
    u8 sending[192]; /* the FIFO, the shift register and what the host has yet to get */
    ps sent_at;      /* when the last of them has left */
};

/* The cable, which outlasts a reset. */
struct line {
    struct arrival {
        ps when;
        u8 byte;
    } *coming;
    size_t first, count, room;
    ps free_at;
    unsigned output_count;
    u8 output[1024];
};

void uart_reset(struct board *);
u32 uart_read(struct board *, u32 offset);
void uart_write(struct board *, u32 offset, u32 value);
bool uart_send_from_host(struct board *, const u8 *bytes, size_t count);
void uart_byte_arrives(struct board *);
void uart_deliver(struct board *);
void uart_signal(struct board *);

/* ssp.c */
enum { SSP_DEPTH = 16 };

struct ssp {
    u32 control0, control1, timeout, status;
    unsigned bits;
    ps word_time;
    bool reaches_radio, hears_radio, stuck;
    bool has_hung; /* at the board's hung_word */
    struct ssp_queue {
        u32 words[2 * SSP_DEPTH];
        unsigned first, count;
    } shifting, received; /* the answers to words that are still going out, and those that are in */
    ps done_at;           /* when the last word has been shifted */
    ps quiet_since;
};

void ssp_reset(struct board *);
u32 ssp_read(struct board *, u32 offset);
void ssp_write(struct board *, u32 offset, u32 value);
void ssp_rewire(struct board *);
void ssp_signal(struct board *);

/* i2c.c */
struct i2c {
    u32 data, control, status, own_address;
    bool addressed, reading;
    bool asked_for_more; /* it has acknowledged a byte, so the slave drives the bus for the next */
};

void i2c_reset(struct board *);
u32 i2c_read(struct board *, u32 offset);
void i2c_write(struct board *, u32 offset, u32 value);
void i2c_byte_done(struct board *);

/* dma.c */
struct dma {
    u32 registers[0x400 / 4], high_requests[0x30 / 4];
};

void dma_reset(struct board *);
u32 dma_read(struct board *, u32 offset);
void dma_write(struct board *, u32 offset, u32 value);
