/* What a cable, a power switch, a debugger and an inspector can do to a board between its turns. */
#include "memory.h"
#include "emulator.h"

enum { SPSR = 16 }; /* its number for host_register() */

/* Bytes that left before the reset are published at the next turn. */
static void restart(struct board *board, u32 cause)
{
    board_restart(board, cause);
    board_schedule(board, EVENT_UART_SIGNAL, board->host_events ? board->now : NEVER);
    board_book_turn(board);
}

void host_set_power(struct board *board, bool on, u64 noise_seed)
{
    board_catch_up(board);
    board->powered = on;
    da9030_power_up(board);
    if (on)
        memory_power_up(board, noise_seed);
    restart(board, RESET_HARDWARE);
}

void host_reset(struct board *board, u32 cause)
{
    board_catch_up(board);
    restart(board, cause);
}

void host_raise_pmic_events(struct board *board, u32 events)
{
    board_catch_up(board);
    da9030_raise_events(board, events);
    board_book_turn(board);
}

/* Break these parts, and mend the others. */
void host_break(struct board *board, unsigned defects, unsigned missed_call, unsigned hung_word)
{
    board_catch_up(board);
    board->defects = defects;
    board->missed_call = missed_call;
    board->hung_word = hung_word;
    ssp_rewire(board);
    if (defects & CRYSTAL_DEAD)
        cc2420_stop_crystal(board);
    board_book_turn(board);
}

void host_hold(struct board *board, ps span)
{
    board_catch_up(board);
    board->held_until = board->now + span;
    board_book_turn(board);
}

bool host_send(struct board *board, const u8 *bytes, size_t count)
{
    bool queued = uart_send_from_host(board, bytes, count);
    board_book_turn(board);
    return queued;
}

int64_t host_query(struct board *board, enum query query)
{
    const struct cpu *cpu = &board->cpu;
    u32 lit = 0;
    switch (query) {
    case STATE: return cpu->state == WAITING ? RUNNING : cpu->state;
    case NEXT_PC: return cpu->next;
    case CPSR: return cpu_cpsr(cpu);
    case LEDS:
        for (unsigned led = 0; led < 3; led++)
            lit |= gpio_output_level(board, PIN_RED_LED + led, true) ? 0 : BIT(led);
        return lit;
    case TURN_AT: return board->emulator->turns[board->index];
    case LINE_FREE_AT: return board->line.free_at;
    case BUSY_SINCE: return board->busy_loop.busy_since;
    case FLASH_ERASES: return board->flash.erases;
    case PMIC_CALLS: return board->pmic_calls;
    case SPI_WORDS: return board->spi_words;
    case NOW: return MAX(board->now, board->emulator->now);
    }
    return 0;
}

void host_set_state(struct board *board, enum cpu_state state, bool debugged)
{
    board_catch_up(board);
    board->cpu.state = state;
    board->cpu.debugged = debugged;
    monitor_reset(board);
    board_book_turn(board);
}

void host_resume(struct board *board, u32 cpsr, u32 pc, const u32 *breakpoints, unsigned count)
{
    struct cpu *cpu = &board->cpu;
    board_catch_up(board);
    cpu->state = RUNNING;
    cpu->pc = pc;
    cpu_set_cpsr(board, cpsr);
    cpu_exchange(cpu, (pc & ~1u) | !!(cpsr & THUMB));
    cpu_clear_cache(cpu);
    cpu->breakpoint_count = MIN(count, COUNT(cpu->breakpoints));
    memcpy(cpu->breakpoints, breakpoints, cpu->breakpoint_count * sizeof *breakpoints);
    busy_loop_restart(board);
    board_schedule(board, EVENT_UART_SIGNAL, board->now); /* a turn, even if the CPSR was no good */
    board_book_turn(board);
}

u32 *host_register(struct board *board, u32 mode, unsigned number)
{
    enum bank bank = cpu_bank_of(mode) == BANKS ? BANK_USER : cpu_bank_of(mode);
    return number >= SPSR ? &board->cpu.spsr[bank] : cpu_register_of(&board->cpu, bank, number);
}

/* A debugger's access. What would stop the program only aborts the access. */
static bool reach(struct board *board, u32 address, unsigned size, u32 *value, bool writes)
{
    board_catch_up(board);
    board_run_due(board);
    enum cpu_state state = board->cpu.state;
    unsigned host_events = board->host_events;
    address &= ~(size - 1);
    u8 *ram = memory_ram(board, address);
    bool exists = true;
    if (ram && writes)
        memcpy(ram, value, size);
    else if (ram)
        *value = get_bytes(ram, size);
    else if (address < FLASH_SIZE && writes)
        flash_write(&board->flash, address, size, *value);
    else if (address < FLASH_SIZE) /* in any partition, as OpenOCD polls the status at address 0 */
        *value = flash_read(&board->flash, address, size);
    else if (!is_register(address))
        exists = false;
    else if (writes)
        bus_write(board, address, size, *value);
    else
        *value = bus_read(board, address, size);
    bool faulted = board->host_events & ~host_events & (HOST_EVENT_CRASH | HOST_EVENT_LIMIT);
    board->cpu.state = state;
    board->host_events = host_events | (board->host_events & HOST_EVENT_OUTPUT);
    if (board->host_events)
        board_schedule(board, EVENT_UART_SIGNAL, board->now);
    board_book_turn(board);
    return exists && !faulted;
}

int64_t host_read(struct board *board, u32 address, unsigned size)
{
    u32 value = 0;
    return reach(board, address, size, &value, false) ? (int64_t)value : -1;
}

bool host_write(struct board *board, u32 address, unsigned size, u32 value)
{
    return reach(board, address, size, &value, true);
}

void host_inspect(struct board *board, struct inspection *seen, bool afresh)
{
    monitor_report(board, seen);
    if (afresh)
        monitor_afresh(board);
}

/* The caller owns this map and the next, which struct board describes. */
void host_watch(struct board *board, u8 *marks)
{
    board->marks = marks;
}

void host_cover(struct board *board, u8 *executed)
{
    board->executed = executed;
    board->is_stepped = board->executed || board->debugger;
}
