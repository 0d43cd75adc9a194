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
    board->busy_loop.probing = false;
    board->busy_loop.patience = patience;
    board->busy_loop.probe_at = board->now + patience * PAUSE_PER_STEP;
}

void busy_loop_restart(struct board *board)
{
    pause_probing(board, LEAST_PATIENCE);
    board->busy_loop.probe_at = board->now + FIRST_PROBE;
    board->busy_loop.busy_since = board->busy_loop.in_touch_at = board->now;
}

void busy_loop_interrupted(struct board *board)
{
    board->busy_loop.in_touch_at = board->now;
    if (board->now > board->busy_loop.busy_since + FIRST_PROBE)
        pause_probing(board, LEAST_PATIENCE);
}

void busy_loop_disturbed(struct board *board)
{
    if (board->busy_loop.probing)
        pause_probing(board, board->busy_loop.patience);
}

void busy_loop_polled(struct board *board)
{
    board->busy_loop.in_touch_at = board->now;
}

void busy_loop_steady_until(struct board *board, ps when)
{
    board->busy_loop.until = MIN(board->busy_loop.until, when);
}

void busy_loop_stores(struct board *board, const u8 *word)
{
    struct busy_loop *busy_loop = &board->busy_loop;
    if (!busy_loop->probing)
        return;
    for (unsigned n = 0; n < busy_loop->written; n++)
        if (busy_loop->writes[n].word == word)
            return;
    if (busy_loop->written == COUNT(busy_loop->writes)) {
        busy_loop_disturbed(board);
        return;
    }
    busy_loop->writes[busy_loop->written].word = word;
    busy_loop->writes[busy_loop->written++].before = get_bytes(word, 4);
}

void busy_loop_begin_probe(struct board *board)
{
    struct busy_loop *busy_loop = &board->busy_loop;
    const struct cpu *cpu = &board->cpu;
    busy_loop->probing = true;
    busy_loop->probe_at = busy_loop->until = NEVER;
    busy_loop->began = board->now;
    busy_loop->steps = busy_loop->written = 0;
    busy_loop->can_be_interrupted = false;
    busy_loop->next = cpu->next;
    busy_loop->cpsr = cpu_cpsr(cpu);
    memcpy(busy_loop->registers, cpu->r, sizeof busy_loop->registers);
    memcpy(busy_loop->banked, cpu->banked, sizeof cpu->banked);
    memcpy(busy_loop->spsr, cpu->spsr, sizeof cpu->spsr);
}

static bool has_come_round(const struct busy_loop *busy_loop, const struct cpu *cpu)
{
    if (cpu->next != busy_loop->next || cpu_cpsr(cpu) != busy_loop->cpsr
        || memcmp(busy_loop->registers, cpu->r, sizeof busy_loop->registers)
        || memcmp(busy_loop->banked, cpu->banked, sizeof cpu->banked)
        || memcmp(busy_loop->spsr, cpu->spsr, sizeof cpu->spsr))
        return false;
    for (unsigned n = 0; n < busy_loop->written; n++)
        if (get_bytes(busy_loop->writes[n].word, 4) != busy_loop->writes[n].before)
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
void busy_loop_probe(struct board *board)
{
    struct busy_loop *busy_loop = &board->busy_loop;
    busy_loop->can_be_interrupted |= can_be_interrupted(board);
    if (board->now >= busy_loop->until) {
        busy_loop_disturbed(board);
    } else if (board->now < board->next_event && has_come_round(busy_loop, &board->cpu)) {
        busy_loop->round = board->now - busy_loop->began;
        pause_probing(board, busy_loop->patience);
        board->cpu.state = WAITING;
    } else if (++busy_loop->steps > busy_loop->patience) {
        pause_probing(board, MIN(2 * busy_loop->patience, MOST_PATIENCE));
    }
}

/* Skip the whole rounds before `when`. What is left of the last one is run. */
void busy_loop_end(struct board *board, ps when)
{
    struct busy_loop *busy_loop = &board->busy_loop;
    ps skipped = MAX(when - 1 - board->now, 0) / busy_loop->round * busy_loop->round;
    monitor_skip(board, skipped);
    board->now += skipped;
    if (busy_loop->in_touch_at > busy_loop->began)
        busy_loop->in_touch_at += skipped;
    busy_loop->probe_at = when;
    board->cpu.state = RUNNING;
}

/* A program reboots by setting the watchdog to bite soon, or by arming it as its last act. */
static bool is_rebooting(const struct board *board)
{
    return board->timer.watchdog_span < SHORTEST_HANG
        || board->timer.watchdog_armed_at == board->busy_loop.in_touch_at;
}

/* Called after each turn that leaves the CPU busy. A loop that an interrupt or a register could
 * end is no hang by itself, however long it lasts. */
void busy_loop_check_for_hang(struct board *board)
{
    struct busy_loop *busy_loop = &board->busy_loop;
    ps now = board->now, in_handler_since = monitor_in_handler_since(board);
    bool waits = board->cpu.state == WAITING;
    if (board->cpu.debugged || is_rebooting(board) || now < board->held_until)
        return;
    if (board->bitten && now - busy_loop->busy_since >= SHORTEST_HANG)
        board_crash(board, "endless loop, which the watchdog ended");
    else if (waits && !busy_loop->can_be_interrupted && busy_loop->in_touch_at <= busy_loop->began)
        board_crash(board, "endless loop that reads no register and that no interrupt can reach");
    else if (now >= in_handler_since + LONGEST_HANDLER)
        board_crash(board, "endless loop: an interrupt handler has run for 1 s");
    else if (!waits && now - busy_loop->in_touch_at > LONGEST_OUT_OF_TOUCH
             && !can_be_interrupted(board))
        board_crash(board,
                    "endless loop: 20 s without idling, using a register or allowing an interrupt");
    else if (waits)
        busy_loop_steady_until(board, in_handler_since + LONGEST_HANDLER);
}
