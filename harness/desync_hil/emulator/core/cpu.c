/* The core's modes, banked registers and exceptions. */
#include "board.h"

enum { VECTOR_SWI = 0x08, VECTOR_IRQ = 0x18, VECTOR_FIQ = 0x1C };

enum bank cpu_bank_of(u32 mode)
{
    switch (mode & MODE) {
    case MODE_USER:
    case MODE_SYSTEM: return BANK_USER;
    case MODE_FIQ: return BANK_FIQ;
    case MODE_IRQ: return BANK_IRQ;
    case MODE_SUPERVISOR: return BANK_SUPERVISOR;
    case MODE_ABORT: return BANK_ABORT;
    case MODE_UNDEFINED: return BANK_UNDEFINED;
    default: return BANKS;
    }
}

static enum bank owner(enum bank bank, unsigned number)
{
    return number >= SP || bank == BANK_FIQ ? bank : BANK_USER;
}

/* Where a mode's register is just now. */
u32 *cpu_register_of(struct cpu *cpu, enum bank bank, unsigned number)
{
    if (number < 8 || number == PC || owner(bank, number) == owner(cpu->bank, number))
        return &cpu->r[number];
    return &cpu->banked[owner(bank, number)][number - 8];
}

static void switch_bank(struct cpu *cpu, enum bank bank)
{
    for (unsigned number = bank == BANK_FIQ || cpu->bank == BANK_FIQ ? 8 : SP; number < PC;
         number++) {
        cpu->banked[owner(cpu->bank, number)][number - 8] = cpu->r[number];
        cpu->r[number] = cpu->banked[owner(bank, number)][number - 8];
    }
    cpu->bank = bank;
}

void cpu_clear_cache(struct cpu *cpu)
{
    memset(cpu->cached, 0xFF, sizeof cpu->cached);
}

void cpu_reset(struct board *board)
{
    struct cpu *cpu = &board->cpu;
    memset(cpu, 0, offsetof(struct cpu, cached));
    cpu_clear_cache(cpu);
    cpu->control = IRQ_MASKED | FIQ_MASKED | MODE_SUPERVISOR;
    cpu->bank = BANK_SUPERVISOR;
    cpu->cp15[1] = 0x78;
    cpu->state = board->powered ? RUNNING : STOPPED;
}

void cpu_set_cpsr(struct board *board, u32 value)
{
    struct cpu *cpu = &board->cpu;
    enum bank bank = cpu_bank_of(value);
    if (bank == BANKS) {
        board_crash(board, "the CPSR was given mode 0x%02x, which does not exist", value & MODE);
        return;
    }
    if (bank != cpu->bank)
        switch_bank(cpu, bank);
    cpu->flags = value >> 28;
    cpu->control = value & (SATURATED | 0xFF);
    monitor_masking(board);
    if (board->interrupts.irq | board->interrupts.fiq)
        board_look_up(board);
}

void cpu_return_from_exception(struct board *board, u32 address)
{
    struct cpu *cpu = &board->cpu;
    if (cpu->bank == BANK_USER) {
        board_crash(board, "return from an exception in a mode that has no SPSR");
        return;
    }
    cpu_set_cpsr(board, cpu->spsr[cpu->bank]);
    cpu->next = address & (cpu->control & THUMB ? ~1u : ~3u);
}

static void enter_exception(struct board *board, u32 control, u32 vector, u32 link)
{
    struct cpu *cpu = &board->cpu;
    u32 before = cpu_cpsr(cpu);
    cpu_set_cpsr(board, (before & ~(u32)(MODE | THUMB)) | IRQ_MASKED | control);
    cpu->spsr[cpu->bank] = before;
    cpu->r[LR] = link;
    cpu->next = vector;
}

/* Take a pending interrupt, unless it is masked. */
void cpu_take_interrupt(struct board *board)
{
    struct cpu *cpu = &board->cpu;
    if (board->interrupts.fiq && !(cpu->control & FIQ_MASKED))
        enter_exception(board, MODE_FIQ | FIQ_MASKED, VECTOR_FIQ, cpu->next + 4);
    else if (board->interrupts.irq && !(cpu->control & IRQ_MASKED))
        enter_exception(board, MODE_IRQ, VECTOR_IRQ, cpu->next + 4);
    else
        return;
    busy_loop_interrupted(board);
}

void cpu_software_interrupt(struct board *board)
{
    enter_exception(board, MODE_SUPERVISOR, VECTOR_SWI, board->cpu.next);
}

void cpu_undefined(struct board *board, u32 word)
{
    bool blank = word == UINT32_MAX && board->cpu.pc < FLASH_SIZE;
    board_crash(board, "undefined instruction 0x%08x%s", word,
                blank ? ": the flash is blank here" : "");
}
