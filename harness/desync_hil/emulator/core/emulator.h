/* The boards, the air between them and the order in which they run; and the library's interface,
 * which native.py declares again. Times that cross it are in picoseconds. */
#pragma once

#include "board.h"

struct emulator {
    ps now;
    double cost_scale;
    struct air air;
    unsigned count;
    struct board **boards;
    ps *turns; /* when each board has to run next */
    struct board *suspended; /* whose turn the debugger has broken off; or NULL */
    ps suspended_turn_end;
};

/* native.py mirrors this. */
struct run_result {
    ps now;
    u32 board, host_events, pc, output_count;
    const char *fault;
    const u8 *output;
};

enum outcome { REACHED, PAUSED, HAS_EVENTS, SUSPENDED };

/* emulator.c */
EXPORT struct emulator *emulator_new(unsigned count, double cost_scale); /* NULL without memory */
EXPORT void emulator_free(struct emulator *);
EXPORT struct board *emulator_board(struct emulator *, unsigned index, u8 *flash, double ppm);
EXPORT enum outcome emulator_run(struct emulator *, ps until, struct run_result *);
EXPORT void emulator_seed_air(struct emulator *, u64 seed);
EXPORT void emulator_set_room(struct emulator *, const double *link_loss, const int8_t *gain,
                              double busy, double neighbour_rate, u32 channel);
EXPORT void emulator_set_air(struct emulator *, double loss, u32 jammed, const u8 *cut);

/* host_api.c: what a cable, a power switch, a debugger and an inspector can do to a board */
enum query {
    STATE, NEXT_PC, CPSR, LEDS, TURN_AT, LINE_FREE_AT, BUSY_SINCE, FLASH_ERASES, PMIC_CALLS,
    SPI_WORDS, NOW
};

EXPORT void host_set_power(struct board *, bool on, u64 noise_seed);
EXPORT void host_reset(struct board *, u32 cause);
EXPORT void host_raise_pmic_events(struct board *, u32 events);
EXPORT void host_break(struct board *, unsigned defects, unsigned missed_call,
                          unsigned hung_word);
EXPORT void host_hold(struct board *, ps span);
EXPORT bool host_send(struct board *, const u8 *bytes, size_t count);
EXPORT int64_t host_query(struct board *, enum query);
EXPORT void host_set_state(struct board *, enum cpu_state, bool debugged);
EXPORT void host_resume(struct board *, u32 cpsr, u32 pc, const u32 *breakpoints,
                           unsigned count);
EXPORT u32 *host_register(struct board *, u32 mode, unsigned number);
EXPORT int64_t host_read(struct board *, u32 address, unsigned size); /* negative if it aborts */
EXPORT bool host_write(struct board *, u32 address, unsigned size, u32 value);
EXPORT void host_inspect(struct board *, struct inspection *, bool afresh);
EXPORT void host_watch(struct board *, u8 *marks);
EXPORT void host_cover(struct board *, u8 *executed);

/* debugger.c */
EXPORT void debugger_attach(struct board *, struct debugger *);
EXPORT int64_t debugger_peek(struct board *, u32 address); /* a word; negative if there is none */
