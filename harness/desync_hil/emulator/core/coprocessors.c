/* CP15 (system control), CP14 (clocks, power and debugging) and CP6 (the interrupt controller). */
#include "board.h"

enum { CHIP_ID = 0x69054117, CACHE_TYPE = 0x0B1AA1AA };
enum { MMU = 1 << 0, BIG_ENDIAN_DATA = 1 << 7, HIGH_VECTORS = 1 << 13 };
enum { CPAR = 15 }; /* in CP15: a bit for each coprocessor below 14 that may be used */

static void write_control(struct board *board, u32 value)
{
    if (value & (MMU | HIGH_VECTORS)) {
        board_limit(board, "the MMU");
    } else if (value & BIG_ENDIAN_DATA) {
        board_limit(board, "big-endian operation");
    } else {
        pxa271_review_control(board, value);
        board->cpu.cp15[1] = value;
    }
}

static void write_cp15(struct board *board, u32 word, u32 value)
{
    struct cpu *cpu = &board->cpu;
    u32 number = bits(word, 19, 16), detail = word & 15, operation = bits(word, 7, 5);
    if (number == 7 && (detail == 5 || detail == 7) && operation <= 1)
        cpu_clear_cache(cpu);
    else if (number == 1 && operation == 0)
        write_control(board, value);
    else if (operation == 0)
        cpu->cp15[number] = value;
}

static u32 read_cp15(const struct cpu *cpu, u32 word)
{
    u32 number = bits(word, 19, 16), operation = bits(word, 7, 5);
    if (number == 0)
        return operation == 1 ? CACHE_TYPE : CHIP_ID;
    return operation ? 0 : cpu->cp15[number];
}

static void write_cp14(struct board *board, u32 number, u32 value)
{
    if (number != 7) {
        board->cpu.cp14[number] = value;
        if (number == 6) {
            system_configure_clocks(board, value);
            pxa271_review_clocks(board, value);
        }
    } else if ((value & 7) == 1) {
        board_idle(board);
    } else if (value) {
        board_limit(board, "power mode %u, or any but idle", value);
    }
}

/* The offset of the interrupt controller's register that CP6 has under this number. */
static u32 controller_offset(u32 number)
{
    return number < 5 ? 4 * number : number == 5 ? 0x18 : 0x9C + 4 * (number - 6);
}

void coprocessor_instruction(struct board *board, u32 word)
{
    struct cpu *cpu = &board->cpu;
    u32 unit = bits(word, 11, 8), number = bits(word, 19, 16), target = bits(word, 15, 12);
    bool moves = (word & 0x0F000010) == 0x0E000010, privileged = (cpu->control & MODE) != MODE_USER;
    if (unit <= 1) {
        board_limit(board, "the Wireless MMX coprocessor");
    } else if (!moves || !privileged || !(unit >= 14 || (unit == 6 && number <= 10))) {
        cpu_undefined(board, word);
    } else if (unit == 6 && !(cpu->cp15[CPAR] & BIT(6))) {
        board_crash(board, "CPAR has not allowed CP6, so instruction 0x%08x is undefined", word);
    } else if (!(word & BIT(20))) {
        busy_loop_disturbed(board);
        if (unit == 15)
            write_cp15(board, word, cpu->r[target]);
        else if (unit == 14)
            write_cp14(board, number, cpu->r[target]);
        else
            interrupts_write(board, controller_offset(number), cpu->r[target]);
    } else if (unit == 14 && (word & 15) != 0) {
        board_limit(board, "the performance counters");
    } else {
        if (unit == 6)
            busy_loop_polled(board);
        u32 value = unit == 15 ? read_cp15(cpu, word)
                  : unit == 14 ? cpu->cp14[number]
                               : interrupts_read(board, controller_offset(number));
        if (target == PC)
            cpu->flags = value >> 28;
        else
            cpu->r[target] = value;
    }
}
