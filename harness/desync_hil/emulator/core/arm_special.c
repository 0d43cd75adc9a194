/* The rarer ARM instructions: multiplications, saturation, swaps and the status registers. */
#include "memory.h"

static void set_pair(struct cpu *cpu, u32 word, u64 value)
{
    cpu->r[bits(word, 15, 12)] = (u32)value;
    cpu->r[bits(word, 19, 16)] = (u32)(value >> 32);
}

static u64 pair(const struct cpu *cpu, u32 word)
{
    return (u64)cpu->r[bits(word, 19, 16)] << 32 | cpu->r[bits(word, 15, 12)];
}

void arm_multiply(struct board *board, u32 word)
{
    struct cpu *cpu = &board->cpu;
    u32 a = cpu->r[word & 15], b = cpu->r[bits(word, 11, 8)];
    bool is_long = word & BIT(23), is_signed = word & BIT(22), accumulates = word & BIT(21);
    u64 result; /* its top bit is the sign */
    if (is_long) {
        result = is_signed ? (u64)((int64_t)(int32_t)a * (int32_t)b) : (u64)a * b;
        result += accumulates ? pair(cpu, word) : 0;
        set_pair(cpu, word, result);
    } else if (!is_signed) {
        u32 product = a * b + (accumulates ? cpu->r[bits(word, 15, 12)] : 0);
        cpu->r[bits(word, 19, 16)] = product;
        result = (u64)product << 32;
    } else {
        cpu_undefined(board, word);
        return;
    }
    if (word & BIT(20))
        cpu->flags =
            (cpu->flags & (FLAG_C | FLAG_V)) | (result >> 63 ? FLAG_N : 0) | (result ? 0 : FLAG_Z);
}

/* This also sets the Q flag if the value does not fit. */
static int32_t saturate(struct cpu *cpu, int64_t value)
{
    if (value == (int32_t)value)
        return (int32_t)value;
    cpu->control |= SATURATED;
    return value < 0 ? INT32_MIN : INT32_MAX;
}

static int64_t half_of(u32 value, bool top)
{
    return (int16_t)(top ? value >> 16 : value);
}

/* SMLAxy, SMLAWy, SMULWy, SMLALxy and SMULxy. */
static void multiply_halves(struct cpu *cpu, u32 word)
{
    u32 a = cpu->r[word & 15], form = bits(word, 22, 21);
    int64_t b = half_of(cpu->r[bits(word, 11, 8)], word & BIT(6));
    int64_t result = form == 1 ? (int32_t)a * b >> 16 : half_of(a, word & BIT(5)) * b;
    if (form == 2) {
        set_pair(cpu, word, pair(cpu, word) + (u64)result);
        return;
    }
    if (form == 0 || (form == 1 && !(word & BIT(5)))) {
        result += (int32_t)cpu->r[bits(word, 15, 12)];
        saturate(cpu, result);
    }
    cpu->r[bits(word, 19, 16)] = (u32)result;
}

void arm_write_status(struct board *board, u32 word, u32 value)
{
    struct cpu *cpu = &board->cpu;
    u32 mask = (word & BIT(19) ? 0xF8000000 : 0) | (word & BIT(16) ? 0xFF : 0);
    if (word & BIT(22)) {
        cpu->spsr[cpu->bank] = (cpu->spsr[cpu->bank] & ~mask) | (value & mask);
        return;
    }
    mask &= (cpu->control & MODE) == MODE_USER ? ~0xFFu : ~(u32)THUMB;
    cpu_set_cpsr(board, (cpu_cpsr(cpu) & ~mask) | (value & mask));
}

void arm_miscellaneous(struct board *board, u32 word)
{
    struct cpu *cpu = &board->cpu;
    u32 *target = &cpu->r[bits(word, 15, 12)];
    u32 first = cpu->r[word & 15], second = cpu->r[bits(word, 19, 16)];
    u32 form = word & 0x0FF000F0;
    if ((form & ~BIT(22)) == 0x01000000) { /* MRS */
        *target = word & BIT(22) ? cpu->spsr[cpu->bank] : cpu_cpsr(cpu);
    } else if ((form & ~BIT(22)) == 0x01200000) { /* MSR */
        arm_write_status(board, word, first);
    } else if (form == 0x01600010) { /* CLZ */
        *target = first ? (u32)__builtin_clz(first) : 32;
    } else if ((form & ~0x00600000u) == 0x01000050) { /* QADD, QSUB, QDADD and QDSUB */
        int64_t term =
            word & BIT(22) ? saturate(cpu, 2 * (int64_t)(int32_t)second) : (int32_t)second;
        *target = (u32)saturate(cpu, (int32_t)first + (word & BIT(21) ? -term : term));
    } else if ((form & ~BIT(22)) == 0x01000090) { /* SWP and SWPB */
        unsigned size = word & BIT(22) ? 1 : 4;
        u32 old = load(board, second, size);
        store(board, second, size, first);
        *target = old;
    } else if ((form & 0x90) == 0x80) {
        multiply_halves(cpu, word);
    } else if (form == 0x01200070 && cpu->debugged) {
        board_stop(board, HOST_EVENT_BKPT);
    } else if (form == 0x01200070) {
        board_crash(board, "a BKPT instruction with no debugger");
    } else {
        cpu_undefined(board, word);
    }
}

void arm_unconditional(struct board *board, u32 word)
{
    struct cpu *cpu = &board->cpu;
    if (bits(word, 27, 25) == 5) { /* BLX */
        cpu->r[LR] = cpu->next;
        cpu_exchange(cpu, cpu->r[PC] + (sign_extend(word, 24) << 2) + 2 * bits(word, 24, 24) + 1);
    } else if ((word & 0x0D70F000) != 0x0550F000) { /* PLD has no data cache to fill */
        cpu_undefined(board, word);
    }
}
