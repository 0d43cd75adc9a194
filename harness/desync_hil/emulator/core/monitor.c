#include <stdarg.h>
#include <stdio.h>

#include "emulator.h"

void monitor_afresh(struct board *board)
{
    struct monitor *monitor = &board->monitor;
    memset(&monitor->seen, 0, sizeof monitor->seen);
    memset(monitor->lowest_stack, 0xFF, sizeof monitor->lowest_stack);
}

/* Count the present stretch as if it ended at `end`. */
static void count_stretch(const struct board *board, ps end, struct inspection *seen)
{
    const struct monitor *monitor = &board->monitor;
    struct stretch *longest =
        monitor->present.sources ? &seen->longest_handler : &seen->longest_masked;
    if (!monitor->masked || end - monitor->present.began <= longest->length)
        return;
    *longest = monitor->present;
    longest->length = end - longest->began;
    if (!longest->pc) {
        longest->pc = board->cpu.pc;
        longest->caller = board->cpu.r[LR];
    }
}

void monitor_reset(struct board *board)
{
    if (board->cpu.state == RUNNING)
        count_stretch(board, board->now, &board->monitor.seen);
    board->monitor.started = board->monitor.masked = board->monitor.open = false;
    board->races.address = 0;
}

/* A program has restarted itself if it makes one of its very first stores again, with the same
 * stack and with interrupts masked. It is then in start-up once more. */
static void notice_restart(struct board *board)
{
    struct monitor *monitor = &board->monitor;
    u64 place = (u64)board->cpu.pc << 32 | board->cpu.r[SP];
    if (!(board->cpu.control & IRQ_MASKED) || monitor_in_handler_since(board) != NEVER)
        return;
    for (unsigned n = 0; n < monitor->first_store_count; n++) {
        if (monitor->first_stores[n] == place) {
            if (monitor->started)
                monitor_reset(board);
            return;
        }
    }
    if (!monitor->started && monitor->first_store_count < COUNT(monitor->first_stores))
        monitor->first_stores[monitor->first_store_count++] = place;
}

/* Called when the CPSR has changed, and when the CPU enters or leaves idle. */
void monitor_masking(struct board *board)
{
    struct monitor *monitor = &board->monitor;
    const struct cpu *cpu = &board->cpu;
    bool masked = cpu->control & IRQ_MASKED && cpu->state == RUNNING;
    /* TinyOS opens the CPSR for a moment long before it has enabled any source. */
    bool interruptible = (monitor->open || !masked) && board->interrupts.mask;
    monitor->started |= interruptible || cpu->state == IDLE;
    monitor->open = !masked;
    if (!masked) {
        count_stretch(board, board->now, &monitor->seen);
        monitor->masked = false;
    } else if (monitor->started && !monitor->masked) {
        u32 sources = cpu->bank == BANK_IRQ ? board->interrupts.irq
                    : cpu->bank == BANK_FIQ ? board->interrupts.fiq
                                            : 0;
        monitor->masked = true;
        monitor->present = (struct stretch){.began = board->now, .sources = sources};
        monitor->sample_at = board->now;
        monitor->sampled_pc = 0;
    }
}

/* Samples are taken at ever longer intervals, and the last but one counts. So it is from between
 * a quarter and a half of the way through, however long the stretch turns out to be. */
void monitor_progress(struct board *board)
{
    struct monitor *monitor = &board->monitor;
    bool waits = board->cpu.state == WAITING;
    if (!monitor->masked || (board->now < monitor->sample_at && !waits))
        return;
    monitor->present.pc = waits ? board->cpu.pc : monitor->sampled_pc;
    monitor->present.caller = waits ? board->cpu.r[LR] : monitor->sampled_caller;
    monitor->sampled_pc = board->cpu.pc;
    monitor->sampled_caller = board->cpu.r[LR];
    monitor->sample_at = board->now + (board->now - monitor->present.began);
}

/* Whether the loop that the CPU waits in begins a new stretch in every round. */
static bool unmasks_each_round(const struct board *board)
{
    return board->monitor.present.began > board->busy_loop.began;
}

void monitor_skip(struct board *board, ps skipped)
{
    if (unmasks_each_round(board))
        board->monitor.present.began += skipped;
}

ps monitor_in_handler_since(const struct board *board)
{
    const struct monitor *monitor = &board->monitor;
    return monitor->masked && monitor->present.sources ? monitor->present.began : NEVER;
}

void monitor_finding(struct board *board, enum finding_kind kind, u32 address, const char *format,
                     ...)
{
    struct finding *finding = &board->monitor.seen.findings[kind];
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
void monitor_store(struct board *board, u32 address, unsigned size, u32 value)
{
    u32 offset = address - SRAM_BASE;
    if (!board->marks || offset >= SRAM_SIZE)
        return;
    notice_restart(board);
    if (!board->monitor.started)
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

void monitor_frame(struct board *board, u32 frequency, u32 power)
{
    board->monitor.seen.power_levels[channel_index(frequency)] |= BIT(power);
    board->monitor.seen.frames_sent++;
}

void monitor_report(const struct board *board, struct inspection *seen)
{
    const struct cc2420 *radio = &board->radio;
    *seen = board->monitor.seen;
    if ((radio->listening_at < NEVER || radio->tx.frame) && channel_index(radio->frequency) < 16)
        seen->listening_on = 11 + channel_index(radio->frequency);
    if (board->cpu.state == RUNNING)
        count_stretch(board, board->now, seen);
    else if (board->cpu.state == WAITING && !unmasks_each_round(board))
        count_stretch(board, board->emulator->now, seen);
    for (unsigned bank = 0; bank < BANKS; bank++) {
        u32 offset = board->monitor.lowest_stack[bank];
        seen->lowest_stack[bank] = offset <= ~SRAM_BASE ? SRAM_BASE + offset : 0;
    }
}
