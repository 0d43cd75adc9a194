/* A CPU that has not idled for a while is probed: it is stepped, to see whether its registers and
 * RAM come back to exactly where they were while nothing else changes. If so, every further round
 * is the same until the next event, and whole rounds are skipped. Skipping changes no result. */
#include "board.h"

#define FIRST_PROBE (500 * MICROSECOND)   /* after idle, so that ordinary work is never probed */
#define PAUSE_PER_STEP (300 * NANOSECOND) /* between probes, for each step of patience */
enum { LEAST_PATIENCE = 32, MOST_PATIENCE = 4096 };

#define SHORTEST_HANG (500 * MILLISECOND) /* that a watchdog is taken to have ended */
#define LONGEST_HANDLER SECOND
#define LONGEST_OUT_OF_TOUCH (20 * SECOND) /* time enough to fill the SDRAM at 13 MHz */

static void pause_probing(struct board *board, unsigned patience)
{
    board->waiting.probing = false;
    board->waiting.patience = patience;
    board->waiting.probe_at = board->now + patience * PAUSE_PER_STEP;
}

void waiting_restart(struct board *board)
{
    pause_probing(board, LEAST_PATIENCE);
    board->waiting.probe_at = board->now + FIRST_PROBE;
    board->waiting.busy_since = board->waiting.in_touch_at = board->now;
}

void waiting_interrupted(struct board *board)
{
    board->waiting.in_touch_at = board->now;
    if (board->now > board->waiting.busy_since + FIRST_PROBE)
        pause_probing(board, LEAST_PATIENCE);
}

void waiting_disturbed(struct board *board)
{
    if (board->waiting.probing)
        pause_probing(board, board->waiting.patience);
}

void waiting_polled(struct board *board)
{
    board->waiting.in_touch_at = board->now;
}

void waiting_steady_until(struct board *board, ps when)
{
    board->waiting.until = MIN(board->waiting.until, when);
}

void waiting_stores(struct board *board, const u8 *word)
{
    struct waiting *waiting = &board->waiting;
    if (!waiting->probing)
        return;
    for (unsigned n = 0; n < waiting->written; n++)
        if (waiting->writes[n].word == word)
            return;
    if (waiting->written == COUNT(waiting->writes)) {
        waiting_disturbed(board);
        return;
    }
    waiting->writes[waiting->written].word = word;
    waiting->writes[waiting->written++].before = get_bytes(word, 4);
}

void waiting_begin_probe(struct board *board)
{
    struct waiting *waiting = &board->waiting;
    const struct cpu *cpu = &board->cpu;
    waiting->probing = true;
    waiting->probe_at = waiting->until = NEVER;
    waiting->began = board->now;
    waiting->steps = waiting->written = 0;
    waiting->can_be_interrupted = false;
    waiting->next = cpu->next;
    waiting->cpsr = cpu_cpsr(cpu);
    memcpy(waiting->registers, cpu->r, sizeof waiting->registers);
    memcpy(waiting->banked, cpu->banked, sizeof cpu->banked);
    memcpy(waiting->spsr, cpu->spsr, sizeof cpu->spsr);
}

static bool has_come_round(const struct waiting *waiting, const struct cpu *cpu)
{
    if (cpu->next != waiting->next || cpu_cpsr(cpu) != waiting->cpsr
        || memcmp(waiting->registers, cpu->r, sizeof waiting->registers)
        || memcmp(waiting->banked, cpu->banked, sizeof cpu->banked)
        || memcmp(waiting->spsr, cpu->spsr, sizeof cpu->spsr))
        return false;
    for (unsigned n = 0; n < waiting->written; n++)
        if (get_bytes(waiting->writes[n].word, 4) != waiting->writes[n].before)
            return false;
    return true;
}

static bool can_be_interrupted(const struct board *board)
{
    u32 enabled = board->interrupts.mask, fast = board->interrupts.level;
    u32 control = board->cpu.control;
    return (enabled & ~fast && !(control & IRQ_MASKED))
        || (enabled & fast && !(control & FIQ_MASKED));
}

/* Called after each step of a probe. */
void waiting_probe(struct board *board)
{
    struct waiting *waiting = &board->waiting;
    waiting->can_be_interrupted |= can_be_interrupted(board);
    if (board->now >= waiting->until) {
        waiting_disturbed(board);
    } else if (board->now < board->next_event && has_come_round(waiting, &board->cpu)) {
        waiting->round = board->now - waiting->began;
        pause_probing(board, waiting->patience);
        board->cpu.state = WAITING;
    } else if (++waiting->steps > waiting->patience) {
        pause_probing(board, MIN(2 * waiting->patience, MOST_PATIENCE));
    }
}

/* Skip the whole rounds before `when`. What is left of the last one is run. */
void waiting_end(struct board *board, ps when)
{
    struct waiting *waiting = &board->waiting;
    ps skipped = MAX(when - 1 - board->now, 0) / waiting->round * waiting->round;
    observe_skip(board, skipped);
    board->now += skipped;
    if (waiting->in_touch_at > waiting->began)
        waiting->in_touch_at += skipped;
    waiting->probe_at = when;
    board->cpu.state = RUNNING;
}

/* A program reboots by setting the watchdog to bite soon, or by arming it as its last act. */
static bool is_rebooting(const struct board *board)
{
    return board->timer.watchdog_span < SHORTEST_HANG
        || board->timer.watchdog_armed_at == board->waiting.in_touch_at;
}

/* Called after each turn that leaves the CPU busy. A loop that an interrupt or a register could
 * end is no hang by itself, however long it lasts. */
void waiting_check_for_hang(struct board *board)
{
    struct waiting *waiting = &board->waiting;
    ps now = board->now, in_handler_since = observe_in_handler_since(board);
    bool waits = board->cpu.state == WAITING;
    if (board->cpu.debugged || is_rebooting(board) || now < board->held_until)
        return;
    if (board->bitten && now - waiting->busy_since >= SHORTEST_HANG)
        board_crash(board, "endless loop, which the watchdog ended");
    else if (waits && !waiting->can_be_interrupted && waiting->in_touch_at <= waiting->began)
        board_crash(board, "endless loop that reads no register and that no interrupt can reach");
    else if (now >= in_handler_since + LONGEST_HANDLER)
        board_crash(board, "endless loop: an interrupt handler has run for 1 s");
    else if (!waits && now - waiting->in_touch_at > LONGEST_OUT_OF_TOUCH
             && !can_be_interrupted(board))
        board_crash(board,
                    "endless loop: 20 s without idling, using a register or allowing an interrupt");
    else if (waits)
        waiting_steady_until(board, in_handler_since + LONGEST_HANDLER);
}
