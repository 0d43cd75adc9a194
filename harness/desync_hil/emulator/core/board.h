/* One iMote2: its chips, its clock and their coming events. */
#pragma once

#include "cc2420.h"
#include "cpu.h"
#include "debugger.h"
#include "flash.h"
#include "monitor.h"
#include "pxa271.h"
#include "variables.h"
#include "busy_loop.h"

#define SRAM_BASE 0x5C000000u
#define SRAM_SIZE (256u << 10)
#define SDRAM_BASE 0xA0000000u
#define SDRAM_SIZE (32u << 20)
#define SDRAM_PAGE (16u << 10)

/* How far a board may run ahead of the others. Boards affect each other only through the air,
 * and no frame starts sooner than 128 us after its strobe. */
#define SLICE (100 * MICROSECOND)

/* Each can be scheduled once; scheduling it again moves it. */
enum event {
    EVENT_TIMER,
    EVENT_UART_ARRIVAL,
    EVENT_UART_DELIVERY,
    EVENT_UART_SIGNAL,
    EVENT_SSP,
    EVENT_I2C,
    EVENT_PMIC_WATCHDOG,
    EVENT_RADIO_SENDING,
    EVENT_RADIO_RECEIVING,
    EVENT_RADIO_DETECTION,
    EVENT_RADIO_PINS,
    EVENTS,
};

/* What the Python side has to hear of before the emulator runs on. */
enum host_event {
    HOST_EVENT_CRASH = 1,      /* the firmware did what no board survives */
    HOST_EVENT_LIMIT = 2,      /* it used something that is not modelled */
    HOST_EVENT_BREAKPOINT = 4,
    HOST_EVENT_BKPT = 8,
    HOST_EVENT_RESET = 16,     /* by the watchdog */
    HOST_EVENT_OUTPUT = 32,    /* the UART has delivered bytes */
    HOST_EVENT_SUSPENDED = 64, /* by the debugger, in mid-turn */
};

/* Hardware that a test has broken. board.py mirrors this. */
enum defect {
    PMIC_MUTE = 1,
    I2C_STUCK = 2,
    RADIO_MUTE = 4,
    CRYSTAL_DEAD = 8,
    SSP_STUCK = 16,
    HALF_SPEED = 32, /* all work costs twice as much, from the next reset or change of clocks */
    SFD_UNSEEN = 64, /* the pin's edges are not detected */
};

struct costs {
    ps instruction, ram, flash /* a half-word */, peripheral;
};

struct da9030 {
    u8 registers[256], pointer;
    bool expects_pointer, watchdog_fed;
    unsigned core_millivolts; /* 0 until it has been set */
};

struct board {
    ps now;
    ps horizon; /* a running CPU must look up from its work at this time */
    struct costs costs;
    u8 *marks;    /* for each byte of SRAM, as in variables.h; or NULL */
    u8 *executed; /* the size of each instruction run, by half-word of flash, then SRAM; or NULL */
    bool is_stepped; /* for coverage or for the debugger */
    struct cpu cpu;

    ps next_event, events[EVENTS];
    struct emulator *emulator;
    unsigned index;
    bool powered, bitten;
    double crystal; /* its rate over the nominal one */
    unsigned host_events, defects;
    unsigned pmic_calls, missed_call; /* since the reset; and the one that the PMIC misses, or 0 */
    unsigned spi_words, hung_word;    /* the same for SSP3, which hangs until it is disabled */
    ps held_until; /* till when the CPU runs only code that masks IRQs, as handlers do */
    u32 fault_pc;
    char fault[160];

    struct interrupts interrupts;
    struct gpio gpio;
    struct ssp ssp;
    struct system system;
    struct timer timer;
    struct uart uart;
    struct line line;
    struct i2c i2c;
    struct dma dma;
    struct da9030 pmic;
    struct cc2420 radio;
    struct flash flash;
    struct busy_loop busy_loop;
    struct monitor monitor;
    struct races races;
    struct sweep sweeps[32];
    struct debugger *debugger; /* or NULL */

    u64 noise_seed;
    bool sdram_filled[SDRAM_SIZE / SDRAM_PAGE];
    u8 *sdram;
    u8 sram[SRAM_SIZE];
};

void board_schedule(struct board *, enum event, ps when);
void board_run_events(struct board *);
void board_take_turn(struct board *, ps when);
void board_finish_turn(struct board *, ps end);
void board_book_turn(struct board *);
void board_catch_up(struct board *);
void board_restart(struct board *, u32 causes);
void board_idle(struct board *);
void board_stop(struct board *, enum host_event);
/* These stop the CPU until a reset. A limit's text completes "the emulator does not model". */
#define REPORTS __attribute__((format(printf, 2, 3), cold))
REPORTS void board_crash(struct board *, const char *format, ...);
REPORTS void board_limit(struct board *, const char *format, ...);

/* da9030.c */
void da9030_power_up(struct board *);
void da9030_raise_events(struct board *, u32 events);
void da9030_await_feeding(struct board *);
void da9030_review_watchdog(struct board *);
bool da9030_start(struct board *, u8 address);
void da9030_write(struct board *, u8 byte);
u8 da9030_read(struct board *);

/* End cpu_run() after the present instruction. */
INLINE void board_look_up(struct board *board)
{
    board->horizon = 0;
}

INLINE void board_run_due(struct board *board)
{
    if (board->now >= board->next_event)
        board_run_events(board);
}

INLINE void monitor_stack(struct board *board)
{
    /* As an offset from SRAM, a stack pointer that has not been set is larger than any other. */
    u32 offset = board->cpu.r[SP] - SRAM_BASE;
    u32 *lowest = &board->monitor.lowest_stack[board->cpu.bank];
    if (LIKELY(offset >= *lowest))
        return;
    if (*lowest > SRAM_SIZE && offset <= SRAM_SIZE)
        board->monitor.seen.first_stack[board->cpu.bank] = board->cpu.r[SP];
    *lowest = offset;
}
