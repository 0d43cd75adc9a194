/* Each board has its own time, and the board furthest behind runs next. */
#include "emulator.h"

#include <stdlib.h>

/* A run pauses after this many turns, so that Python can handle its signals. */
enum { TURNS_A_CALL = 512 };

struct emulator *emulator_new(unsigned count, double cost_scale)
{
    struct emulator *emulator = calloc(1, sizeof *emulator);
    if (!emulator)
        return NULL;
    emulator->cost_scale = cost_scale;
    for (emulator->air.capacity = 64; emulator->air.capacity < 32 * count;)
        emulator->air.capacity *= 2;
    emulator->air.frames = calloc(emulator->air.capacity, sizeof *emulator->air.frames);
    emulator->air.cut = calloc((size_t)count * count + 1, 1);
    struct room *room = &emulator->air.room;
    room->link_loss = calloc((size_t)count * count + 1, sizeof *room->link_loss);
    room->gain = calloc((size_t)count * count + 1, sizeof *room->gain);
    room->neighbour_at = NEVER;
    emulator->boards = calloc(count + 1, sizeof *emulator->boards);
    emulator->turns = calloc(count + 1, sizeof *emulator->turns);
    bool whole = emulator->air.frames && emulator->air.cut && room->link_loss && room->gain
              && emulator->boards && emulator->turns;
    while (whole && emulator->count < count) {
        struct board *board = emulator->boards[emulator->count++] = calloc(1, sizeof *board);
        whole = board && (board->sdram = malloc(SDRAM_SIZE));
    }
    if (whole)
        return emulator;
    emulator_free(emulator);
    return NULL;
}

void emulator_free(struct emulator *emulator)
{
    for (unsigned index = 0; index < emulator->count && emulator->boards[index]; index++) {
        free(emulator->boards[index]->sdram);
        free(emulator->boards[index]->line.coming);
        free(emulator->boards[index]);
    }
    free(emulator->air.frames);
    free(emulator->air.cut);
    free(emulator->air.room.link_loss);
    free(emulator->air.room.gain);
    free(emulator->boards);
    free(emulator->turns);
    free(emulator);
}

/* Give a board its flash and crystal, and leave it switched off. Each needs this first. */
struct board *emulator_board(struct emulator *emulator, unsigned index, u8 *flash, double ppm)
{
    struct board *board = emulator->boards[index];
    board->emulator = emulator;
    board->index = index;
    board->flash.array = flash;
    board->crystal = 1 + ppm * 1e-6;
    board->next_event = NEVER;
    for (unsigned event = 0; event < EVENTS; event++)
        board->events[event] = NEVER;
    monitor_afresh(board);
    host_set_power(board, false, 0);
    return board;
}

static enum outcome publish(struct board *board, struct run_result *result)
{
    if (board->host_events & HOST_EVENT_SUSPENDED) { /* the rest waits for the end of the turn */
        board->host_events &= ~(unsigned)HOST_EVENT_SUSPENDED;
        board->emulator->suspended = board;
        return SUSPENDED;
    }
    *result = (struct run_result){
        .now = board->emulator->now,
        .board = board->index,
        .host_events = board->host_events,
        .pc = board->fault_pc,
        .fault = board->fault,
        .output = board->line.output,
        .output_count = board->line.output_count,
    };
    board->host_events = board->line.output_count = 0;
    return HAS_EVENTS;
}

enum outcome emulator_run(struct emulator *emulator, ps until, struct run_result *result)
{
    struct board *suspended = emulator->suspended;
    if (suspended) {
        emulator->suspended = NULL;
        board_finish_turn(suspended, emulator->suspended_turn_end);
        if (suspended->host_events)
            return publish(suspended, result);
    }
    for (unsigned turn = 0; turn < TURNS_A_CALL; turn++) {
        unsigned first = 0;
        ps when = NEVER;
        for (unsigned index = 0; index < emulator->count; index++) {
            if (emulator->turns[index] < when) {
                when = emulator->turns[index];
                first = index;
            }
        }
        if (emulator->air.room.neighbour_at <= MIN(when, until)) {
            room_run_neighbour(emulator);
            continue;
        }
        if (when > until) {
            result->now = emulator->now = MAX(emulator->now, until);
            return REACHED;
        }
        struct board *board = emulator->boards[first];
        emulator->now = MAX(emulator->now, when);
        board_take_turn(board, when);
        if (board->host_events)
            return publish(board, result);
    }
    result->now = emulator->now;
    return PAUSED;
}

void emulator_seed_air(struct emulator *emulator, u64 seed)
{
    emulator->air.random = seed;
    emulator->air.room.seed = emulator->air.room.random = ~seed;
}

/* emulator_set_air() must follow, so that the boards notice. */
void emulator_set_room(struct emulator *emulator, const double *link_loss, const int8_t *gain,
                       double busy, double neighbour_rate, u32 channel)
{
    struct room *room = &emulator->air.room;
    size_t links = (size_t)emulator->count * emulator->count;
    memcpy(room->link_loss, link_loss, links * sizeof *link_loss);
    memcpy(room->gain, gain, links * sizeof *gain);
    room->busy = busy;
    room->neighbour_rate = neighbour_rate;
    room->frequency = CHANNEL_11 + 5 * (channel - 11);
    room->neighbour_at = NEVER;
    if (neighbour_rate > 0)
        room_await_neighbour(room, emulator->now);
}

void emulator_set_air(struct emulator *emulator, double loss, u32 jammed, const u8 *cut)
{
    emulator->air.loss = loss;
    emulator->air.jammed = jammed;
    memcpy(emulator->air.cut, cut, (size_t)emulator->count * emulator->count);
    for (unsigned index = 0; index < emulator->count; index++) { /* CCA may have changed */
        board_schedule(emulator->boards[index], EVENT_RADIO_PINS, emulator->now);
        board_book_turn(emulator->boards[index]);
    }
}
