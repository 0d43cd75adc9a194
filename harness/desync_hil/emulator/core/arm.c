/* Fetches and runs instructions. The common ones are here, and the rest in arm_special.c. */
#include "memory.h"

enum { AND, EOR, SUB, RSB, ADD, ADC, SBC, RSC, TST, TEQ, CMP, CMN, ORR, MOV, BIC, MVN };
enum { LSL, LSR, ASR, ROR };
enum { ALWAYS = 0xE };

/* Bits 27:20 of an instruction are its `kind`. The functions that take one are inlined for each
 * value, so that the compiler settles the tests of these bits. */
enum { LOAD = 0x01, WRITE_BACK = 0x02, UP = 0x08, BEFORE = 0x10 };
enum { SETS_FLAGS = 0x01, IMMEDIATE = 0x20 };          /* data processing */
enum { BYTE = 0x04, BY_REGISTER = 0x20 };              /* words and bytes */
enum { SHORT_IMMEDIATE = 0x04, OTHER_MODE = 0x04 };    /* half-words; blocks */

struct shifted {
    u32 value;
    bool carry;
};

INLINE struct shifted shift(u32 value, u32 type, u32 by, bool carry)
{
    if (by == 0)
        return (struct shifted){value, carry};
    switch (type) {
    case LSL: {
        u64 wide = (u64)value << MIN(by, 33);
        return (struct shifted){(u32)wide, wide >> 32 & 1};
    }
    case LSR: {
        u64 wide = (u64)value << 1 >> MIN(by, 33);
        return (struct shifted){(u32)(wide >> 1), wide & 1};
    }
    case ASR: {
        int64_t wide = (int64_t)(int32_t)value * 2 >> MIN(by, 32);
        return (struct shifted){(u32)(wide >> 1), wide & 1};
    }
    default:
        value = rotate_right(value, by);
        return (struct shifted){value, value >> 31};
    }
}

INLINE struct shifted shifted_register(const struct cpu *cpu, u32 word)
{
    u32 value = cpu->r[word & 15], type = bits(word, 6, 5), by = bits(word, 11, 7);
    bool carry = cpu->flags & FLAG_C;
    if (LIKELY(!(word & 0xFF0)))
        return (struct shifted){value, carry};
    if (word & BIT(4))
        by = cpu->r[bits(word, 11, 8)] & 0xFF;
    else if (by == 0 && type == ROR) /* RRX */
        return (struct shifted){(u32)carry << 31 | value >> 1, value & 1};
    else if (by == 0)
        by = 32;
    return shift(value, type, by, carry);
}

INLINE struct shifted immediate(const struct cpu *cpu, u32 word)
{
    u32 value = rotate_right(word & 0xFF, 2 * bits(word, 11, 8));
    return (struct shifted){value, word & 0xF00 ? value >> 31 : cpu->flags & FLAG_C};
}

INLINE u32 add(u32 a, u32 b, u32 carry, u32 *carry_and_overflow)
{
    u64 wide = (u64)a + b + carry;
    u32 sum = (u32)wide;
    *carry_and_overflow = (u32)(wide >> 32) * FLAG_C | ((a ^ sum) & (b ^ sum)) >> 31;
    return sum;
}

INLINE void process_data(struct board *board, u32 word, u32 kind)
{
    struct cpu *cpu = &board->cpu;
    struct shifted second = kind & IMMEDIATE ? immediate(cpu, word) : shifted_register(cpu, word);
    u32 a = cpu->r[bits(word, 19, 16)], b = second.value, carry = !!(cpu->flags & FLAG_C);
    u32 operation = bits(kind, 4, 1), target = bits(word, 15, 12), result;
    u32 flags = (second.carry ? FLAG_C : 0) | (cpu->flags & FLAG_V);
    switch (operation) {
    case AND: case TST: result = a & b; break;
    case EOR: case TEQ: result = a ^ b; break;
    case SUB: case CMP: result = add(a, ~b, 1, &flags); break;
    case ADD: case CMN: result = add(a, b, 0, &flags); break;
    case RSB: result = add(b, ~a, 1, &flags); break;
    case ADC: result = add(a, b, carry, &flags); break;
    case SBC: result = add(a, ~b, carry, &flags); break;
    case RSC: result = add(b, ~a, carry, &flags); break;
    case ORR: result = a | b; break;
    case MOV: result = b; break;
    case BIC: result = a & ~b; break;
    default: result = ~b;
    }
    if (kind & SETS_FLAGS)
        cpu->flags = flags | (result >> 31) * FLAG_N | (result ? 0 : FLAG_Z);
    if (operation >= TST && operation <= CMN)
        return;
    if (LIKELY(target != PC))
        cpu->r[target] = result;
    else if (kind & SETS_FLAGS)
        cpu_return_from_exception(board, result);
    else
        cpu->next = result & (cpu->control & THUMB ? ~1u : ~3u);
}

INLINE void set_loaded(struct cpu *cpu, u32 number, u32 value)
{
    if (LIKELY(number != PC))
        cpu->r[number] = value;
    else
        cpu_exchange(cpu, value);
}

/* The address of a single transfer. This also moves the base register. */
INLINE u32 index_base(struct cpu *cpu, u32 word, u32 kind, u32 offset)
{
    u32 *base = &cpu->r[bits(word, 19, 16)];
    u32 old = *base, moved = kind & UP ? old + offset : old - offset;
    if (!(kind & BEFORE) || kind & WRITE_BACK)
        *base = moved;
    return kind & BEFORE ? moved : old;
}

INLINE void transfer(struct board *board, u32 word, u32 kind)
{
    struct cpu *cpu = &board->cpu;
    u32 number = bits(word, 15, 12), value = cpu->r[number], size = kind & BYTE ? 1 : 4;
    u32 offset = kind & BY_REGISTER ? shifted_register(cpu, word).value : word & 0xFFF;
    u32 address = index_base(cpu, word, kind, offset);
    if (kind & LOAD)
        set_loaded(cpu, number, load(board, address, size));
    else
        store(board, address, size, value);
}

/* Half-words, signed bytes and pairs of words. */
static void transfer_other(struct board *board, u32 word)
{
    struct cpu *cpu = &board->cpu;
    u32 kind = bits(word, 27, 20), number = bits(word, 15, 12), form = bits(word, 6, 5);
    if (!(kind & LOAD) && form != 1 && (number & 1 || number == LR)) {
        cpu_undefined(board, word);
        return;
    }
    u32 value = cpu->r[number], second = cpu->r[number | 1];
    u32 offset = kind & SHORT_IMMEDIATE ? bits(word, 11, 8) << 4 | (word & 15) : cpu->r[word & 15];
    u32 address = index_base(cpu, word, kind, offset);
    if (kind & LOAD) {
        value = form == 2 ? sign_extend(load(board, address, 1), 8) : load(board, address, 2);
        set_loaded(cpu, number, form == 3 ? sign_extend(value, 16) : value);
    } else if (form == 1) {
        store(board, address, 2, value);
    } else if (form == 2) {
        cpu->r[number] = load(board, address, 4);
        cpu->r[number + 1] = load(board, address + 4, 4);
    } else {
        store(board, address, 4, value);
        store(board, address + 4, 4, second);
    }
}

INLINE void transfer_block(struct board *board, u32 word, u32 kind)
{
    struct cpu *cpu = &board->cpu;
    u32 list = word & 0xFFFF, span = 4 * (u32)__builtin_popcount(list);
    u32 *base = &cpu->r[bits(word, 19, 16)], moved = kind & UP ? *base + span : *base - span;
    u32 address = ((kind & UP ? *base : moved) + (!(kind & UP) == !(kind & BEFORE) ? 4 : 0)) & ~3u;
    bool jumps = kind & LOAD && list & BIT(PC), of_user = kind & OTHER_MODE && !jumps;
    if (kind & WRITE_BACK && kind & LOAD)
        *base = moved;
    for (; list; list &= list - 1, address += 4) {
        unsigned number = (unsigned)__builtin_ctz(list);
        u32 *reg = of_user ? cpu_register_of(cpu, BANK_USER, number) : &cpu->r[number];
        if (kind & LOAD)
            *reg = load(board, address, 4);
        else
            store(board, address, 4, *reg);
    }
    if (kind & WRITE_BACK && !(kind & LOAD)) {
        *base = moved;
        monitor_stack(board);
    }
    if (jumps && kind & OTHER_MODE)
        cpu_return_from_exception(board, cpu->r[PC]);
    else if (jumps)
        cpu_exchange(cpu, cpu->r[PC]);
}

struct point arm_access(const struct cpu *cpu, u32 word)
{
    u32 kind = bits(word, 27, 20), form = bits(word, 6, 5), base = cpu->r[bits(word, 19, 16)];
    u32 uses = kind & LOAD ? POINT_READS : POINT_WRITES, size = kind & BYTE ? 1 : 4, offset;
    if (!cpu_passes(cpu, word >> 28))
        return (struct point){0};
    if ((word & 0x0FB000F0) == 0x01000090) /* SWP and SWPB */
        return (struct point){POINT_READS | POINT_WRITES, base & ~(size - 1), size};
    if (kind >> 5 == 4) { /* a block */
        u32 span = 4 * (u32)__builtin_popcount(word & 0xFFFF);
        u32 first = (kind & UP ? base : base - span) + (!(kind & UP) == !(kind & BEFORE) ? 4 : 0);
        return (struct point){span ? uses : 0, first & ~3u, span};
    }
    if (kind >> 5 == 2 || (kind >> 5 == 3 && !(word & BIT(4)))) { /* a word or a byte */
        offset = kind & BY_REGISTER ? shifted_register(cpu, word).value : word & 0xFFF;
    } else if (kind < 0x20 && (word & 0x90) == 0x90 && form) { /* as in transfer_other() */
        offset = kind & SHORT_IMMEDIATE ? bits(word, 11, 8) << 4 | (word & 15) : cpu->r[word & 15];
        size = kind & LOAD ? (form == 2 ? 1 : 2) : (form == 1 ? 2 : 8);
        if (size == 8 && form == 2)
            uses = POINT_READS;
    } else {
        return (struct point){0};
    }
    if (kind & BEFORE)
        base = kind & UP ? base + offset : base - offset;
    return (struct point){uses, base & ~(MIN(size, 4) - 1), size};
}

INLINE void execute_kind(struct board *board, u32 word, u32 kind)
{
    struct cpu *cpu = &board->cpu;
    bool tests_nothing = (kind & 0xD9) == 0x10; /* a comparison that would set no flags */
    if (kind < 0x20 && (word & 0x90) == 0x90) {
        if (word & 0x60)
            transfer_other(board, word);
        else if (kind < 0x10)
            arm_multiply(board, word);
        else
            arm_miscellaneous(board, word);
    } else if (kind == 0x12 && (word & 0xD0) == 0x10) { /* BX and BLX */
        u32 link = cpu->next | !!(cpu->control & THUMB);
        cpu_exchange(cpu, cpu->r[word & 15]);
        if (word & BIT(5))
            cpu->r[LR] = link;
    } else if (tests_nothing && !(kind & IMMEDIATE)) {
        arm_miscellaneous(board, word);
    } else if (tests_nothing && kind & 2) {
        arm_write_status(board, word, immediate(cpu, word).value);
    } else if (tests_nothing || (kind >> 5 == 3 && word & BIT(4))) {
        cpu_undefined(board, word);
    } else if (kind < 0x40) {
        process_data(board, word, kind);
    } else if (kind < 0x80) {
        transfer(board, word, kind);
    } else if (kind < 0xA0) {
        transfer_block(board, word, kind);
    } else if (kind < 0xC0) { /* B and BL */
        if (kind >= 0xB0)
            cpu->r[LR] = cpu->next;
        cpu->next = cpu->r[PC] + (sign_extend(word, 24) << 2);
    } else if (kind < 0xF0) {
        coprocessor_instruction(board, word);
    } else {
        cpu_software_interrupt(board);
    }
}

#define KIND(n) case n: execute_kind(board, word, n); break;
#define KINDS_4(n) KIND(n) KIND(n + 1) KIND(n + 2) KIND(n + 3)
#define KINDS_16(n) KINDS_4(n) KINDS_4(n + 4) KINDS_4(n + 8) KINDS_4(n + 12)
#define KINDS_64(n) KINDS_16(n) KINDS_16(n + 16) KINDS_16(n + 32) KINDS_16(n + 48)

INLINE void execute_next(struct board *board)
{
    struct cpu *cpu = &board->cpu;
    u32 pc, word;
    board->now += board->costs.instruction;
    if (LIKELY(!(cpu->control & THUMB))) {
        cpu->pc = pc = cpu->next & ~3u;
        cpu->next = pc + 4;
        cpu->r[PC] = pc + 8;
        if (!fetch(board, pc, 4, &word))
            return;
    } else {
        cpu->pc = pc = cpu->next & ~1u;
        cpu->next = pc + 2;
        cpu->r[PC] = pc + 4;
        if (!fetch(board, pc, 2, &word) || !(word = thumb_expand(board, word)))
            return;
    }
    if (word >> 28 != ALWAYS && !cpu_passes(cpu, word >> 28)) {
        if (word >> 28 > ALWAYS)
            arm_unconditional(board, word);
        return;
    }
    switch (bits(word, 27, 20)) {
        KINDS_64(0) KINDS_64(64) KINDS_64(128) KINDS_64(192)
    }
}

__attribute__((noinline)) void cpu_run(struct board *board)
{
    do
        execute_next(board);
    while (board->now < board->horizon);
}

void cpu_step(struct board *board)
{
    board_look_up(board);
    cpu_run(board);
}
