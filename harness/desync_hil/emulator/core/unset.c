/* A variable on the stack may hold anything until it is set. So its value is chosen when it is
 * first read, and is often one that the code is about to compare it with. That cannot harm a correct
 * program, while one that would get by on what the stack held before goes wrong. */
#include "board.h"

enum { LOOK_AHEAD = 32, USED_WITHIN = 4 }; /* instructions */

/* The instruction so many places from the present one, or 0 if that is not in flash. */
static u32 instruction(const struct board *board, int places)
{
    unsigned size = board->cpu.control & THUMB ? 2 : 4;
    u32 address = board->cpu.pc + (u32)places * size;
    return address < FLASH_SIZE ? get_bytes(&board->flash.array[address], size) : 0;
}

static bool pushes_link(const struct board *board, u32 word)
{
    if (board->cpu.control & THUMB)
        return word >> 8 == 0xB5;
    return (word & 0xFFFF4000) == 0xE92D4000 || word == 0xE52DE004; /* with others, or alone */
}

static bool opens_function(const struct board *board)
{
    return pushes_link(board, instruction(board, -1)) || pushes_link(board, instruction(board, -2));
}

/* A bit for each register that the present instruction loads. */
static u32 loaded_registers(const struct board *board)
{
    u32 word = instruction(board, 0);
    if (board->cpu.control & THUMB)
        return word >> 12 >= 11 ? word & 0xFF : BIT(word >> 12 == 9 ? bits(word, 10, 8) : word & 7);
    bool is_pair = (word & 0x0E1000F0) == 0x000000D0;
    return bits(word, 27, 25) == 4 ? word & 0xFFFF : (is_pair ? 3u : 1u) << bits(word, 15, 12);
}

/* The number that a CMP holds one of these registers against, or -1 for any other instruction. */
static int64_t compared_with(const struct board *board, u32 word, u32 registers)
{
    if (board->cpu.control & THUMB && word >> 11 == 5 && registers & BIT(bits(word, 10, 8)))
        return word & 0xFF;
    if (bits(word, 27, 20) == 0x35 && registers & BIT(bits(word, 19, 16)))
        return rotate_right(word & 0xFF, 2 * bits(word, 11, 8));
    return -1;
}

void unset_stack_grows(struct board *board, u32 to)
{
    u32 top = board->cpu.r[SP] - SRAM_BASE, bottom = to - SRAM_BASE;
    if (bottom >= top || top > SRAM_SIZE)
        return;
    /* With interrupts masked, code that switches threads may keep data below the stack pointer. */
    if (board->cpu.control & IRQ_MASKED && !opens_function(board))
        return;
    for (u32 offset = bottom; offset < top; offset++)
        board->marks[offset] |= UNSET;
}

void unset_store(struct board *board, u32 address, unsigned size)
{
    for (unsigned n = 0; n < size; n++)
        board->marks[address - SRAM_BASE + n] &= (u8)~UNSET;
}

/* Called before the load is made. */
void unset_load(struct board *board, u32 address, unsigned size)
{
    if (address < board->cpu.r[SP])
        return;
    /* Nothing in this seed changes while a loop only waits, so its rounds can still be skipped. */
    u64 seed = (u64)board->waiting.busy_since * 3 + (u64)board->next_event + address;
    u32 choices[1 + LOOK_AHEAD] = {(u32)next_random(&seed)}, count = 1;
    u32 registers = loaded_registers(board);
    bool decides = false;
    for (int places = 1; places <= LOOK_AHEAD; places++) {
        int64_t operand = compared_with(board, instruction(board, places), registers);
        if (operand >= 0) {
            choices[count++] = (u32)operand;
            decides |= places <= USED_WITHIN;
        }
    }
    u32 value = choices[next_random(&seed) % count], offset = address - SRAM_BASE;
    waiting_stores(board, &board->sram[offset & ~3u]);
    for (unsigned n = 0; n < size; n++) {
        if (board->marks[offset + n] & UNSET)
            board->sram[offset + n] = (u8)(value >> 8 * n);
        else
            decides = false; /* more likely a structure with padding */
    }
    unset_store(board, address, size);
    if (decides)
        observe_finding(board, UNSET_VARIABLE, address, "a variable on the stack was read unset");
}
