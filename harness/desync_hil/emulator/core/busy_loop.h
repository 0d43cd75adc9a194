/* Loops that only wait, and loops that never end. */
#pragma once

#include "cpu.h"

struct busy_loop {
    bool probing;
    ps probe_at;
    ps busy_since;  /* when the CPU last left idle */
    ps in_touch_at; /* when it last used a register or took an interrupt */
    unsigned steps, patience;

    /* The state at the start of the probe, and the words of RAM written since. */
    ps began;
    u32 registers[PC], next, cpsr, banked[BANKS][7], spsr[BANKS];
    unsigned written;
    struct {
        const u8 *word;
        u32 before;
    } writes[64];
    bool can_be_interrupted;

    ps round; /* how long one takes */
    ps until; /* when something that the loop reads may change with no event */
};

void busy_loop_restart(struct board *);
void busy_loop_begin_probe(struct board *);
void busy_loop_probe(struct board *);
void busy_loop_end(struct board *, ps when);
void busy_loop_check_for_hang(struct board *);

/* The rest of the board reports with these. */
void busy_loop_interrupted(struct board *);
void busy_loop_polled(struct board *);
void busy_loop_stores(struct board *, const u8 *word);
void busy_loop_disturbed(struct board *); /* something outside the core and RAM has changed */
void busy_loop_steady_until(struct board *, ps when); /* the register being read may change then */
