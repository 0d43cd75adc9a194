#include <stdarg.h>
#include <stdio.h>

#include "emulator.h"

void observe_afresh(struct board *board)
{
    struct observer *observer = &board->observer;
    memset(&observer->seen, 0, sizeof observer->seen);
    memset(observer->lowest_stack, 0xFF, sizeof observer->lowest_stack);
}

/* Count the present stretch as if it ended at `end`. */
static void count_stretch(const struct board *board, ps end, struct observations *seen)
{
    const struct observer *observer = &board->observer;
    struct stretch *longest =
        observer->present.sources ? &seen->longest_handler : &seen->longest_masked;
    if (!observer->masked || end - observer->present.began <= longest->length)
        return;
    *longest = observer->present;
    longest->length = end - longest->began;
    if (!longest->pc) {
        longest->pc = board->cpu.pc;
        longest->caller = board->cpu.r[LR];
    }
}

void observe_reset(struct board *board)
{
    if (board->cpu.state == RUNNING)
        count_stretch(board, board->now, &board->observer.seen);
    board->observer.started = board->observer.masked = board->observer.open = false;
    board->races.address = 0;
}

/* A program has restarted itself if it makes one of its very first stores again, with the same
 * stack and with interrupts masked. It is then in start-up once more. */
static void notice_restart(struct board *board)
{
    struct observer *observer = &board->observer;
    u64 place = (u64)board->cpu.pc << 32 | board->cpu.r[SP];
    if (!(board->cpu.control & IRQ_MASKED) || observe_in_handler_since(board) != NEVER)
        return;
    for (unsigned n = 0; n < observer->first_store_count; n++) {
        if (observer->first_stores[n] == place) {
            if (observer->started)
                observe_reset(board);
            return;
        }
    }
    if (!observer->started && observer->first_store_count < COUNT(observer->first_stores))
        observer->first_stores[observer->first_store_count++] = place;
}

/* Called when the CPSR has changed, and when the CPU enters or leaves idle. */
void observe_masking(struct board *board)
{
    struct observer *observer = &board->observer;
    const struct cpu *cpu = &board->cpu;
    bool masked = cpu->control & IRQ_MASKED && cpu->state == RUNNING;
    /* TinyOS opens the CPSR for a moment long before it has enabled any source. */
    bool interruptible = (observer->open || !masked) && board->interrupts.mask;
    observer->started |= interruptible || cpu->state == IDLE;
    observer->open = !masked;
    if (!masked) {
        count_stretch(board, board->now, &observer->seen);
        observer->masked = false;
    } else if (observer->started && !observer->masked) {
        u32 sources = cpu->bank == BANK_IRQ ? board->interrupts.irq
                    : cpu->bank == BANK_FIQ ? board->interrupts.fiq
                                            : 0;
        observer->masked = true;
        observer->present = (struct stretch){.began = board->now, .sources = sources};
        observer->sample_at = board->now;
        observer->sampled_pc = 0;
    }
}

/* Samples are taken at ever longer intervals, and the last but one counts. So it is from between
 * a quarter and a half of the way through, however long the stretch turns out to be. */
void observe_progress(struct board *board)
{
    struct observer *observer = &board->observer;
    bool waits = board->cpu.state == WAITING;
    if (!observer->masked || (board->now < observer->sample_at && !waits))
        return;
    observer->present.pc = waits ? board->cpu.pc : observer->sampled_pc;
    observer->present.caller = waits ? board->cpu.r[LR] : observer->sampled_caller;
    observer->sampled_pc = board->cpu.pc;
    observer->sampled_caller = board->cpu.r[LR];
    observer->sample_at = board->now + (board->now - observer->present.began);
}

/* Whether the loop that the CPU waits in begins a new stretch in every round. */
static bool unmasks_each_round(const struct board *board)
{
    return board->observer.present.began > board->waiting.began;
}

void observe_skip(struct board *board, ps skipped)
{
    if (unmasks_each_round(board))
        board->observer.present.began += skipped;
}

ps observe_in_handler_since(const struct board *board)
{
    const struct observer *observer = &board->observer;
    return observer->masked && observer->present.sources ? observer->present.began : NEVER;
}

void observe_finding(struct board *board, enum finding_kind kind, u32 address, const char *format,
                     ...)
{
    struct finding *finding = &board->observer.seen.findings[kind];
    if (finding->count++)
        return;
    finding->pc = board->cpu.pc;
    finding->address = address;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(finding->text, sizeof finding->text, format, arguments);
    va_end(arguments);
}

/* Called before the store is made. */
void observe_store(struct board *board, u32 address, unsigned size, u32 value)
{
    u32 offset = address - SRAM_BASE;
    if (!board->marks || offset >= SRAM_SIZE)
        return;
    unset_store(board, address, size);
    notice_restart(board);
    if (!board->observer.started)
        return;
    overruns_store(board, address, size);
    if (board->marks[offset] & SMALL)
        races_store(board, address, size, value);
}

/* Counted from channel 11; 16 for a frequency that is no channel's. */
static u32 channel_index(u32 frequency)
{
    u32 above = frequency - CHANNEL_11;
    return above % 5 ? 16 : MIN(above / 5, 16);
}

void observe_frame(struct board *board, u32 frequency, u32 power)
{
    board->observer.seen.power_levels[channel_index(frequency)] |= BIT(power);
    board->observer.seen.frames_sent++;
}

void observe_report(const struct board *board, struct observations *seen)
{
    const struct cc2420 *radio = &board->radio;
    *seen = board->observer.seen;
    if ((radio->listening_at < NEVER || radio->tx.frame) && channel_index(radio->frequency) < 16)
        seen->listening_on = 11 + channel_index(radio->frequency);
    if (board->cpu.state == RUNNING)
        count_stretch(board, board->now, seen);
    else if (board->cpu.state == WAITING && !unmasks_each_round(board))
        count_stretch(board, board->emulator->now, seen);
    for (unsigned bank = 0; bank < BANKS; bank++) {
        u32 offset = board->observer.lowest_stack[bank];
        seen->lowest_stack[bank] = offset <= ~SRAM_BASE ? SRAM_BASE + offset : 0;
    }
}
