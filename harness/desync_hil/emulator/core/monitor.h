/* What only an emulator can see of a running program. */
#pragma once

#include "cpu.h"

/* A time in which no IRQ could be taken. Idle ends one, and start-up is not counted. */
struct stretch {
    ps began, length;
    u32 pc, caller; /* the PC and LR in its midst, or at its end if it was short */
    u32 sources;    /* the interrupts that its handler was entered for; 0 if it is no handler */
};

enum finding_kind {
    OVERRUN_OF_VARIABLE,
    RACE,
    MISUSE,     /* a chip was used against its data sheet, though the model carries on */
    DOUBTFUL,   /* the same, by a rule that a published driver breaks or that no known text gives */
    UNMODELLED, /* it was given a setting whose effect the model lacks */
    CARELESS,   /* a precaution was left out, which firmware that works on real boards may do */
    FINDING_KINDS,
};

/* How often something was seen, and the first time. */
struct finding {
    u32 count, pc, address; /* that of the variable, or 0 */
    char text[116];
};

/* inspection.py mirrors this. */
struct inspection {
    struct stretch longest_handler, longest_masked;
    u32 lowest_stack[BANKS];     /* 0 for a mode that has stored nothing */
    u32 first_stack[BANKS];      /* at its first store with a stack in SRAM */
    u32 power_levels[17]; /* a bit for each PA_LEVEL sent with, on channels 11 to 26 and then any
                             other frequency */
    u32 listening_on;            /* the channel just now, or 0 */
    u32 frames_sent, uart_overruns, radio_overflows;
    struct finding findings[FINDING_KINDS];
};

struct monitor {
    u32 lowest_stack[BANKS]; /* as offsets from the start of SRAM */
    bool started;            /* since its reset the program has idled, or could be interrupted */
    u64 first_stores[4];     /* the PC and the SP of start-up's */
    unsigned first_store_count;
    bool masked, open;       /* in a stretch; able to take an IRQ, also during start-up */
    struct stretch present;
    ps sample_at;
    u32 sampled_pc, sampled_caller;
    struct inspection seen;
};

void monitor_afresh(struct board *);
void monitor_reset(struct board *);
void monitor_masking(struct board *);
void monitor_progress(struct board *);
void monitor_skip(struct board *, ps skipped);
void monitor_store(struct board *, u32 address, unsigned size, u32 value);
__attribute__((format(printf, 4, 5), cold)) void
monitor_finding(struct board *, enum finding_kind, u32 address, const char *format, ...);
#define monitor_misuse(board, ...) monitor_finding(board, MISUSE, 0, __VA_ARGS__)
#define monitor_doubtful(board, ...) monitor_finding(board, DOUBTFUL, 0, __VA_ARGS__)
#define monitor_unmodelled(board, ...) monitor_finding(board, UNMODELLED, 0, __VA_ARGS__)
#define monitor_careless(board, ...) monitor_finding(board, CARELESS, 0, __VA_ARGS__)
void monitor_frame(struct board *, u32 frequency, u32 power);
ps monitor_in_handler_since(const struct board *);
void monitor_report(const struct board *, struct inspection *);
