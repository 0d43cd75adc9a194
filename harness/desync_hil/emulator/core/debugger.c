/* Breakpoints, watchpoints and steps that change nothing in a run.
 *
 * A stop suspends the board's turn between two instructions, and emulator_run() goes on with that
 * same turn. So every board takes the turns that it would have taken, and skips the same rounds of
 * its busy loops. The accesses of an instruction are worked out before it runs, as gdb expects of
 * an ARM. That also keeps watchpoints out of load() and store(), where every run would pay. */
#include "emulator.h"
#include "memory.h"

enum { FIRST_HALF_OF_BL = 30 }; /* a Thumb instruction's top five bits */

/* The next instruction, or 0 if fetching it will fail. */
static u32 next_instruction(struct board *board)
{
    const struct cpu *cpu = &board->cpu;
    unsigned size = cpu->control & THUMB ? 2 : 4;
    u32 pc = cpu->next & ~(size - 1);
    if (cpu->cached[pc / LINE % CACHE_LINES] == pc - pc % LINE)
        return get_bytes(&cpu->cache[pc % sizeof cpu->cache], size);
    const u8 *code = pc < FLASH_SIZE ? &board->flash.array[pc] : memory_ram(board, pc);
    return code ? get_bytes(code, size) : 0;
}

/* Only these Thumb instructions use memory, and expanding them has no effect. */
static bool is_thumb_transfer(u32 half)
{
    bool pushes_or_pops = (half & 0xF600) == 0xB400, is_block = half >> 12 == 0xC;
    return (half >= 0x4800 && half < 0xA000) || pushes_or_pops || is_block;
}

static struct point next_access(struct board *board)
{
    struct cpu *cpu = &board->cpu;
    u32 word = next_instruction(board);
    if (!(cpu->control & THUMB)) {
        cpu->r[PC] = cpu->next + 8;
        return arm_access(cpu, word);
    }
    cpu->r[PC] = cpu->next + 4;
    return is_thumb_transfer(word) ? arm_access(cpu, thumb_expand(board, word)) : (struct point){0};
}

static bool stop(struct debugger *debugger, enum reason reason, u32 address)
{
    debugger->reason = reason;
    debugger->address = address;
    return true;
}

static bool stops_before(struct board *board)
{
    struct debugger *debugger = board->debugger;
    const struct point *points = debugger->points;
    u32 pc = board->cpu.next, watched = 0;
    if (debugger->stops_at_reset && pc == 0)
        return stop(debugger, REASON_RESET, pc);
    for (unsigned n = 0; n < debugger->point_count; n++) {
        if (points[n].uses == POINT_RUNS && points[n].address == pc)
            return stop(debugger, REASON_BREAKPOINT, pc);
        watched |= points[n].uses & ~(u32)POINT_RUNS;
    }
    if (!watched)
        return false;
    struct point access = next_access(board);
    for (unsigned n = 0; n < debugger->point_count; n++) {
        bool overlaps = access.address - points[n].address < points[n].size
                     || points[n].address - access.address < access.size;
        if (points[n].uses & access.uses && overlaps) {
            debugger->uses = points[n].uses;
            return stop(debugger, REASON_WATCHPOINT, MAX(access.address, points[n].address));
        }
    }
    return false;
}

/* Whether the stack, which was at `before`, has just grown into a variable for the first time. */
static bool overruns_stack(struct board *board, enum bank bank, u32 before)
{
    u32 lowest = board->monitor.lowest_stack[bank];
    if (!board->marks || before > SRAM_SIZE || lowest >= before || !(board->marks[lowest] & SMALL))
        return false;
    bool is_first = !board->debugger->has_seen_stack_overrun;
    board->debugger->has_seen_stack_overrun = true;
    return is_first;
}

bool debugger_step(struct board *board, void (*step)(struct board *))
{
    struct debugger *debugger = board->debugger;
    const struct cpu *cpu = &board->cpu;
    if (stops_before(board))
        return true;

    memcpy(debugger->registers, cpu->r, PC * sizeof *cpu->r);
    debugger->registers[PC] = cpu->next;
    debugger->registers[PC + 1] = cpu_cpsr(cpu);
    bool ends_step =
        debugger->is_stepping && cpu->next == debugger->step_pc && cpu->r[SP] == debugger->step_sp;
    if (ends_step && cpu->control & THUMB && next_instruction(board) >> 11 == FIRST_HALF_OF_BL) {
        debugger->step_pc += 2; /* gdb takes both halves for one instruction */
        ends_step = false;
    }
    const struct finding *overrun = &board->monitor.seen.findings[OVERRUN_OF_VARIABLE];
    const struct finding *race = &board->monitor.seen.findings[RACE];
    bool had_overrun = overrun->count, had_race = race->count;
    enum bank bank = cpu->bank;
    u32 lowest_stack = board->monitor.lowest_stack[bank];

    step(board);

    if (cpu->state == STOPPED) /* the end of the turn publishes the crash */
        return false;
    if (overrun->count && !had_overrun)
        return stop(debugger, REASON_OVERRUN, overrun->address);
    if (race->count && !had_race)
        return stop(debugger, REASON_RACE, race->address);
    if (overruns_stack(board, bank, lowest_stack))
        return stop(debugger, REASON_STACK_OVERRUN, SRAM_BASE + board->monitor.lowest_stack[bank]);
    return ends_step && stop(debugger, REASON_STEP, cpu->next);
}

/* The caller owns it. */
void debugger_attach(struct board *board, struct debugger *debugger)
{
    board->debugger = debugger;
    board->is_stepped = true;
}

/* Reading a register can empty a FIFO or crash the board, so the board is put back afterwards. */
static int64_t peek_register(struct board *board, u32 address)
{
    u8 saved[offsetof(struct board, sram)];
    memcpy(saved, board, sizeof saved);
    board->now = MAX(board->now, board->emulator->now);
    board->host_events = 0;
    u32 value = bus_read(board, address, 4);
    bool has_failed = board->host_events & (HOST_EVENT_CRASH | HOST_EVENT_LIMIT);
    memcpy(board, saved, sizeof saved);
    return has_failed ? -1 : (int64_t)value;
}

int64_t debugger_peek(struct board *board, u32 address)
{
    address &= ~3u;
    const u8 *memory =
        address < FLASH_SIZE ? &board->flash.array[address] : memory_ram(board, address);
    if (memory)
        return get_bytes(memory, 4);
    return is_register(address) ? peek_register(board, address) : -1;
}
