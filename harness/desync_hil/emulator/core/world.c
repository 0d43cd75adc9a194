/* Each board has its own time, and the board furthest behind runs next. */
#include "world.h"

#include <stdlib.h>

/* A run pauses after this many turns, so that Python can handle its signals. */
enum { TURNS_A_CALL = 512 };

struct world *world_new(unsigned count, double cost_scale)
{
    struct world *world = calloc(1, sizeof *world);
    if (!world)
        return NULL;
    world->cost_scale = cost_scale;
    for (world->air.capacity = 64; world->air.capacity < 32 * count;)
        world->air.capacity *= 2;
    world->air.frames = calloc(world->air.capacity, sizeof *world->air.frames);
    world->air.cut = calloc((size_t)count * count + 1, 1);
    world->boards = calloc(count + 1, sizeof *world->boards);
    world->turns = calloc(count + 1, sizeof *world->turns);
    bool whole = world->air.frames && world->air.cut && world->boards && world->turns;
    while (whole && world->count < count) {
        struct board *board = world->boards[world->count++] = calloc(1, sizeof *board);
        whole = board && (board->sdram = malloc(SDRAM_SIZE));
    }
    if (whole)
        return world;
    world_free(world);
    return NULL;
}

void world_free(struct world *world)
{
    for (unsigned index = 0; index < world->count && world->boards[index]; index++) {
        free(world->boards[index]->sdram);
        free(world->boards[index]->line.coming);
        free(world->boards[index]);
    }
    free(world->air.frames);
    free(world->air.cut);
    free(world->boards);
    free(world->turns);
    free(world);
}

/* Give a board its flash and crystal, and leave it switched off. Each needs this first. */
struct board *world_board(struct world *world, unsigned index, u8 *flash, double ppm)
{
    struct board *board = world->boards[index];
    board->world = world;
    board->index = index;
    board->flash.array = flash;
    board->crystal = 1 + ppm * 1e-6;
    board->next_event = NEVER;
    for (unsigned event = 0; event < EVENTS; event++)
        board->events[event] = NEVER;
    observe_afresh(board);
    outside_set_power(board, false, 0);
    return board;
}

static enum outcome publish(struct board *board, struct bulletin *bulletin)
{
    *bulletin = (struct bulletin){
        .now = board->world->now,
        .board = board->index,
        .news = board->news,
        .pc = board->fault_pc,
        .fault = board->fault,
        .output = board->line.output,
        .output_count = board->line.output_count,
    };
    board->news = board->line.output_count = 0;
    return HAS_NEWS;
}

enum outcome world_run(struct world *world, ps until, struct bulletin *bulletin)
{
    for (unsigned turn = 0; turn < TURNS_A_CALL; turn++) {
        unsigned first = 0;
        ps when = NEVER;
        for (unsigned index = 0; index < world->count; index++) {
            if (world->turns[index] < when) {
                when = world->turns[index];
                first = index;
            }
        }
        if (when > until) {
            bulletin->now = world->now = MAX(world->now, until);
            return REACHED;
        }
        struct board *board = world->boards[first];
        world->now = MAX(world->now, when);
        board_take_turn(board, when);
        if (board->news)
            return publish(board, bulletin);
    }
    bulletin->now = world->now;
    return PAUSED;
}

void world_seed_air(struct world *world, u64 seed)
{
    world->air.random = seed;
}

void world_set_air(struct world *world, double loss, u32 jammed, const u8 *cut)
{
    world->air.loss = loss;
    world->air.jammed = jammed;
    memcpy(world->air.cut, cut, (size_t)world->count * world->count);
    for (unsigned index = 0; index < world->count; index++) { /* CCA may have changed */
        board_schedule(world->boards[index], EVENT_RADIO_PINS, world->now);
        board_book_turn(world->boards[index]);
    }
}
