/* Drives the emulator's library with random register traffic and random code, for the sanitizers.
 * Usage: fuzz traffic|code SEED ROUNDS. It prints how far it got, as JSON. */
#include <stdio.h>
#include <stdlib.h>

#include "emulator.h"

enum { BOARDS = 3, CODE_SIZE = 1 << 16 };
enum { GPDR = 0x40E0000C, GPSR = 0x40E00018, GPCR = 0x40E00024, SSDR = 0x41900010 };

static u64 state;
static struct emulator *emulator;
static struct board *boards[BOARDS];
static u8 *flashes[BOARDS], guarded[SRAM_SIZE], executed[(FLASH_SIZE + SRAM_SIZE) / 2];
static struct point watched = {POINT_READS | POINT_WRITES, SRAM_BASE, SRAM_SIZE / 2};
static struct debugger debugger = {.points = &watched}; /* on the first board */
static unsigned long stops, crashes, limits, resets, output, received;

static u32 below(u32 limit)
{
    return (u32)(next_random(&state) % limit);
}

static u32 any_value(void)
{
    u32 word = (u32)next_random(&state);
    const u32 choices[] = {word, word & 0xFF, word & 0xFFFF, word & 15, BIT(word & 31), ~BIT(word & 31), 0, ~0u};
    return choices[below(COUNT(choices))];
}

static u32 any_address(void)
{
    static const u32 spans[][2] = {
        {0x40000000, 0x1140}, {0x40700000, 0x34}, {0x40700000, 4}, {0x40A00000, 0xE4}, {0x40A00000, 0x20},
        {0x40D00000, 0xD4}, {0x40E00000, 0x150}, {0x40F00000, 0x1B0}, {0x40F00180, 0x24}, {0x41300000, 0x14},
        {0x41900000, 0x44}, {SSDR, 4}, {0x48000000, 0x6C}, {0x40000000, 0x1C000000}, {0, 0x100},
        {0, FLASH_SIZE}, {FLASH_SIZE - 8, 16}, {SRAM_BASE - 8, SRAM_SIZE + 16}, {SRAM_BASE + SRAM_SIZE - 8, 16},
        {SDRAM_BASE - 8, 0x10000}, {SDRAM_BASE + SDRAM_SIZE - 8, 16}, {0, UINT32_MAX},
    };
    const u32 *span = spans[below(COUNT(spans))];
    return (span[0] + below(span[1])) & (below(8) ? ~3u : ~0u);
}

static void run_for(ps span)
{
    struct run_result result;
    enum outcome outcome;
    ps until = emulator->now + span;
    while ((outcome = emulator_run(emulator, until, &result)) != REACHED) {
        if (outcome == SUSPENDED) {
            debugger_peek(boards[0], any_address());
            debugger.point_count = below(2);
            stops++;
        }
        if (outcome == HAS_EVENTS) {
            crashes += !!(result.host_events & HOST_EVENT_CRASH);
            limits += !!(result.host_events & HOST_EVENT_LIMIT);
            resets += !!(result.host_events & HOST_EVENT_RESET);
            output += result.output_count;
        }
    }
}

static void poke(struct board *board, u32 address, u32 value)
{
    host_write(board, address, 4, value);
}

static void spi(struct board *board, const u8 *bytes, unsigned count)
{
    poke(board, GPCR + 4, BIT(7));
    for (unsigned n = 0; n < count; n++) {
        poke(board, SSDR, bytes[n]);
        run_for(1300 * NANOSECOND);
        received += host_read(board, SSDR, 4) > 0 && bytes[0] == 0x7F && n;
    }
    poke(board, GPSR + 4, BIT(7));
}

/* Random traffic alone would hardly ever get a UART to speak or a radio to listen. */
static void bring_up(struct board *board)
{
    static const u32 writes[][2] = {
        {0x41300004, 0x00508230}, {0x40F00004, 0x30}, {0x40F0001C, 0x40}, {0x48000000, 1},
        {0x40F00188, 0x92}, {0x40F00190, 0x69}, {0x40F00188, 0x97}, {0x40F00190, 0x68},
        {0x40F00188, 0x20}, {0x40F00190, 0x6A}, {GPSR + 4, BIT(7)}, {GPDR + 4, 0x808C},
        {0x40E0005C, 0x600C00F0}, {0x41900000, 0x187}, {GPSR + 0x100, BIT(19)}, {GPDR + 0x100, BIT(19)},
        {GPSR, BIT(22)}, {GPDR, BIT(22)}, {0x4070000C, 0x80}, {0x40700000, 8}, {0x4070000C, 3},
        {0x40700010, 8}, {0x40700004, 0x53}, {0x40700008, 1},
    };
    host_set_power(board, true, next_random(&state));
    host_set_state(board, HALTED, false);
    for (unsigned n = 0; n < COUNT(writes); n++) {
        poke(board, writes[n][0], writes[n][1]);
        run_for(250 * MICROSECOND);
    }
    poke(board, 0x40E00130, below(2) * (BIT(18) | BIT(20)));
    spi(board, (u8[]){0x01, 0x11, below(2) ? 0x02 : 0x3A, below(2) ? 0xE2 : 0xF2}, 4);
    run_for(1100 * MICROSECOND);
    spi(board, (u8[]){0x03}, 1);
    host_watch(board, below(2) ? guarded : NULL);
    host_cover(board, below(2) ? executed : NULL);
}

static void use_radio(struct board *board)
{
    u8 bytes[160];
    for (unsigned n = 0; n < sizeof bytes; n++)
        bytes[n] = (u8)any_value();
    unsigned count = 2 + below(below(4) ? 20 : sizeof bytes - 2);
    switch (below(8)) {
    case 0: /* a frame, mostly of the length that it claims */
        spi(board, (u8[]){0x09}, 1);
        bytes[0] = 0x3E;
        bytes[1] = below(4) ? (u8)count : bytes[1];
        spi(board, bytes, count);
        spi(board, (u8[]){(u8)(4 + below(2))}, 1);
        break;
    case 1:
        bytes[0] = 0x7F;
        spi(board, bytes, count);
        break;
    case 2: spi(board, (u8[]){0x01, 0x08, 0x03}, 3); break;
    case 3: spi(board, (u8[]){(u8)below(12)}, 1); break;
    case 4: spi(board, (u8[]){(u8)(0x10 + below(0x21) + 0x40 * below(2)), bytes[0], bytes[1]}, 3); break;
    case 5: spi(board, bytes, below(4) ? 1 : count); break;
    default: run_for(below(2000) * MICROSECOND);
    }
}

static void use_flash(struct board *board)
{
    static const u8 commands[] = {0xFF, 0x70, 0x90, 0x98, 0x50, 0x20, 0x40, 0xE8, 0x60, 0xD0, 0xD0, 1, 3, 0x2F, 31};
    u32 address = below(2) ? FLASH_SIZE - 1 - below(0x300) : below(FLASH_SIZE);
    for (unsigned left = below(40); left; left--) {
        host_write(board, address, 1u << below(3), commands[below(sizeof commands)]);
        host_read(board, below(2) ? address : below(0x240), 1u << below(3));
    }
}

static void furnish_room(void)
{
    double losses[BOARDS * BOARDS];
    int8_t gains[BOARDS * BOARDS];
    for (unsigned link = 0; link < COUNT(losses); link++) {
        losses[link] = below(2) * 0.1;
        gains[link] = (int8_t)((int)below(85) - 49);
    }
    emulator_set_room(emulator, losses, gains, below(2) * 0.1, below(2) * 200, 11 + below(16));
}

static void traffic(struct board *board)
{
    static u8 bytes[300], cut[BOARDS * BOARDS];
    struct inspection seen;
    u32 choice = below(1000);
    if (choice < 4) {
        bring_up(board);
    } else if (choice < 6) {
        cut[below(sizeof cut)] = !below(4);
        emulator_set_air(emulator, below(2) * 0.1, below(8) ? 0 : any_value(), cut);
        furnish_room();
        host_raise_pmic_events(board, any_value());
        host_break(board, below(4) ? 0 : any_value(), below(40), below(400));
        host_hold(board, below(500) * MICROSECOND);
        host_inspect(board, &seen, below(2));
    } else if (choice < 16) {
        host_send(board, bytes, below(sizeof bytes));
        for (unsigned left = below(100); left; left--)
            poke(board, below(2) ? 0x40700000 : SSDR, 0);
    } else if (choice < 26) {
        use_flash(board);
    } else if (choice < 500) {
        use_radio(board);
    } else if (choice < 750) {
        host_read(board, any_address(), 1u << below(3));
    } else {
        host_write(board, any_address(), 1u << below(3), any_value());
    }
}

/* Any word at all, or one that is more likely to run on, to loop or to use a coprocessor. */
static u32 any_instruction(void)
{
    u32 word = (u32)next_random(&state);
    const u32 choices[] = {
        word, word, word & 0xF3FF7F7F, word & 0xF3FF7F7F, 0xE5000000 | (word & 0x00D7700C),
        0xEAFFFFFE - (word & 7), 0xE321F010 | (word & 0xC3), 0xEE000610 | (word & 0x001FF9E7),
        0xEE070E10 | (word & 0x7000), 0xEE010F10 | (word & 0x7000),
    };
    return choices[below(COUNT(choices))];
}

static void code(struct board *board)
{
    static const u32 modes[] = {0x10, 0x11, 0x12, 0x13, 0x13, 0x13, 0x17, 0x1B, 0x1F, 0x00};
    u32 places[] = {below(CODE_SIZE), below(64), SRAM_BASE + below(SRAM_SIZE), any_address()};
    u32 pc = places[below(COUNT(places))], breakpoints[] = {pc + 8, pc + 40};
    for (u32 at = pc & ~3u; at - (pc & ~3u) < 64; at += 4) {
        u32 word = any_instruction();
        if (at < FLASH_SIZE)
            memcpy(&flashes[board->index][at], &word, sizeof word);
        else if (at >= SRAM_BASE)
            poke(board, at, word);
    }
    host_write(board, 0, 2, 0xFF);
    u32 cpsr = below(32) << 27 | below(4) << 6 | (below(4) ? 0 : THUMB) | modes[below(COUNT(modes))];
    for (unsigned number = 0; number <= 16; number++)
        *host_register(board, cpsr, number) = below(4) ? any_address() : any_value();
    debugger.point_count = 1;
    host_set_state(board, HALTED, !below(8));
    host_resume(board, cpsr, pc, breakpoints, below(8) ? 0 : 2);
    run_for(below(below(20) ? 30 : 1500) * MICROSECOND);
    if (!below(10))
        traffic(board);
}

int main(int count, char **arguments)
{
    if (count != 4)
        return 2;
    state = strtoull(arguments[2], NULL, 10);
    emulator = emulator_new(BOARDS, (double[]){1, 0.1, 10}[state % 3]);
    for (unsigned at = 0; at < SRAM_SIZE; at++)
        guarded[at] = (u8)below(32);
    for (unsigned index = 0; index < BOARDS; index++) {
        flashes[index] = memset(malloc(FLASH_SIZE), 0xFF, FLASH_SIZE);
        boards[index] = emulator_board(emulator, index, flashes[index], 40.0 * index);
    }
    for (unsigned index = 0; index < BOARDS; index++)
        bring_up(boards[index]);
    debugger_attach(boards[0], &debugger);
    for (long left = atol(arguments[3]); left > 0; left--)
        (strcmp(arguments[1], "code") ? traffic : code)(boards[below(BOARDS)]);
    printf("{\"frames\": %llu, \"received\": %lu, \"output\": %lu, \"crashes\": %lu, \"limits\": %lu, \"resets\": %lu, \"stops\": %lu}\n",
           (unsigned long long)emulator->air.sent, received, output, crashes, limits, resets, stops);
    emulator_free(emulator);
    for (unsigned index = 0; index < BOARDS; index++)
        free(flashes[index]);
    return 0;
}
