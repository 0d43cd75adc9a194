/* A board's turn: its events and its CPU, in the order of their times. */
#include <stdarg.h>
#include <stdio.h>

#include "emulator.h"

static void find_next_event(struct board *board)
{
    ps first = NEVER;
    for (unsigned event = 0; event < EVENTS; event++)
        first = MIN(first, board->events[event]);
    board->next_event = first;
}

void board_schedule(struct board *board, enum event event, ps when)
{
    ps old = board->events[event];
    board->events[event] = when;
    if (when < board->next_event) {
        board->next_event = when;
        board->horizon = MIN(board->horizon, when);
    } else if (old == board->next_event && when != old) {
        find_next_event(board);
    }
}

void board_run_events(struct board *board)
{
    static void (*const actions[EVENTS])(struct board *) = {
        [EVENT_TIMER] = timer_match,
        [EVENT_UART_ARRIVAL] = uart_byte_arrives,
        [EVENT_UART_DELIVERY] = uart_deliver,
        [EVENT_UART_SIGNAL] = uart_signal,
        [EVENT_SSP] = ssp_signal,
        [EVENT_I2C] = i2c_byte_done,
        [EVENT_PMIC_WATCHDOG] = da9030_review_watchdog,
        [EVENT_RADIO_SENDING] = cc2420_go_on_sending,
        [EVENT_RADIO_RECEIVING] = cc2420_go_on_receiving,
        [EVENT_RADIO_DETECTION] = cc2420_detect,
        [EVENT_RADIO_PINS] = cc2420_sample_pins,
    };
    busy_loop_disturbed(board);
    while (board->next_event <= board->now) {
        enum event event = 0;
        while (board->events[event] != board->next_event)
            event++;
        board_schedule(board, event, NEVER);
        actions[event](board);
    }
}

void board_stop(struct board *board, enum host_event host_events)
{
    board->host_events |= host_events;
    board->fault_pc = board->cpu.pc;
    board->cpu.state = STOPPED;
    board_look_up(board);
}

static void fault(struct board *board, enum host_event event, const char *format,
                  va_list arguments)
{
    if (board->host_events & (HOST_EVENT_CRASH | HOST_EVENT_LIMIT) && board->cpu.state == STOPPED)
        return; /* the first is the cause */
    vsnprintf(board->fault, sizeof board->fault, format, arguments);
    board_stop(board, event);
}

void board_crash(struct board *board, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fault(board, HOST_EVENT_CRASH, format, arguments);
    va_end(arguments);
}

void board_limit(struct board *board, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fault(board, HOST_EVENT_LIMIT, format, arguments);
    va_end(arguments);
}

void board_idle(struct board *board)
{
    board->cpu.state = IDLE;
    monitor_masking(board);
    board_look_up(board);
}

static void leave_idle(struct board *board)
{
    board->cpu.state = RUNNING;
    monitor_masking(board);
    busy_loop_restart(board);
}

void board_restart(struct board *board, u32 causes)
{
    monitor_reset(board);
    board->bitten = false;
    board->held_until = 0;
    board->pmic_calls = board->spi_words = board->monitor.first_store_count = 0;
    uart_reset(board);
    cpu_reset(board);
    interrupts_reset(board);
    timer_reset(board);
    ssp_reset(board);
    i2c_reset(board);
    dma_reset(board);
    gpio_reset(board);
    system_reset(board, causes);
    flash_reset(&board->flash);
    da9030_await_feeding(board);
    busy_loop_restart(board);
}

/* One instruction, for those who have to see each: debuggers, coverage and the probe. */
static void step_watched(struct board *board)
{
    struct cpu *cpu = &board->cpu;
    for (unsigned n = 0; n < cpu->breakpoint_count; n++) {
        if (cpu->breakpoints[n] == cpu->next) {
            cpu->pc = cpu->next;
            board_stop(board, HOST_EVENT_BREAKPOINT);
            return;
        }
    }
    if (board->executed && (cpu->next < FLASH_SIZE || cpu->next - SRAM_BASE < SRAM_SIZE)) {
        u32 place = cpu->next < FLASH_SIZE ? cpu->next : FLASH_SIZE + (cpu->next - SRAM_BASE);
        board->executed[place / 2] = cpu->control & THUMB ? 2 : 4;
    }
    cpu_step(board);
    if (board->busy_loop.probing && cpu->state == RUNNING)
        busy_loop_probe(board);
}

/* False if the debugger has stopped the board first. */
static bool run_until(struct board *board, ps end)
{
    struct cpu *cpu = &board->cpu;
    for (;;) {
        board_run_due(board);
        if (cpu->state == IDLE && board->interrupts.wake)
            leave_idle(board);
        if (cpu->state != RUNNING || board->now >= end || board->bitten)
            return true;
        cpu_take_interrupt(board);
        bool is_held = board->now < board->held_until;
        if (is_held && !(cpu->control & IRQ_MASKED)) {
            board->now = MIN(MIN(end, board->next_event), board->held_until);
            continue;
        }
        if (!is_held && board->now >= board->busy_loop.probe_at)
            busy_loop_begin_probe(board);
        if (!(is_held || board->busy_loop.probing || board->is_stepped || cpu->breakpoint_count)) {
            board->horizon = MIN(MIN(end, board->next_event), board->busy_loop.probe_at);
            cpu_run(board);
        } else if (!board->debugger) {
            step_watched(board);
        } else if (debugger_step(board, step_watched)) {
            return false;
        }
    }
}

void board_take_turn(struct board *board, ps when)
{
    if (board->cpu.state == WAITING)
        busy_loop_end(board, when);
    else
        board->now = MAX(board->now, when);
    board_finish_turn(board, when + SLICE);
}

void board_finish_turn(struct board *board, ps end)
{
    struct cpu *cpu = &board->cpu;
    if (!run_until(board, end)) {
        board->host_events |= HOST_EVENT_SUSPENDED;
        board->emulator->suspended_turn_end = end;
        return;
    }
    if (cpu->state == RUNNING || cpu->state == WAITING) {
        monitor_progress(board);
        busy_loop_check_for_hang(board);
    }
    if (board->bitten) {
        board_restart(board, board->system.reset_causes | RESET_WATCHDOG);
        board->host_events |= HOST_EVENT_RESET;
    } else if (cpu->state == STOPPED && board->host_events & ~(unsigned)HOST_EVENT_OUTPUT) {
        cpu->next = board->fault_pc; /* where a debugger finds it */
    }
    board_book_turn(board);
}

void board_book_turn(struct board *board)
{
    enum cpu_state state = board->cpu.state;
    ps when = board->next_event;
    if (state == RUNNING || board->bitten || (state == IDLE && board->interrupts.wake))
        when = board->now;
    else if (state == WAITING)
        when = MIN(when, board->busy_loop.until);
    board->emulator->turns[board->index] = when;
}

/* Bring a resting board up to the emulator's time, before acting on it from outside. */
void board_catch_up(struct board *board)
{
    if (board->cpu.state == WAITING)
        busy_loop_end(board, board->emulator->now);
    board->now = MAX(board->now, board->emulator->now);
    busy_loop_disturbed(board);
}
