/* The memory map, and what an access to each part of it costs. */
#include "memory.h"

static void fill_with_noise(u8 *bytes, size_t size, u64 seed)
{
    for (size_t at = 0; at < size; at += sizeof(u64)) {
        u64 noise = next_random(&seed);
        memcpy(bytes + at, &noise, sizeof noise);
    }
}

void memory_power_up(struct board *board, u64 seed)
{
    board->noise_seed = seed;
    fill_with_noise(board->sram, SRAM_SIZE, seed);
    memset(board->sdram_filled, 0, sizeof board->sdram_filled);
}

u8 *memory_ram(struct board *board, u32 address)
{
    if (address - SRAM_BASE < SRAM_SIZE)
        return &board->sram[address - SRAM_BASE];
    u32 offset = address - SDRAM_BASE, page = offset / SDRAM_PAGE;
    if (offset >= SDRAM_SIZE || !system_has_sdram(board))
        return NULL;
    /* A page gets its noise on first use, so that unused SDRAM costs the host nothing. */
    if (!board->sdram_filled[page])
        fill_with_noise(&board->sdram[page * SDRAM_PAGE], SDRAM_PAGE, board->noise_seed + page + 1);
    board->sdram_filled[page] = true;
    return &board->sdram[offset];
}

static void nothing_there(struct board *board, const char *access, u32 address)
{
    if (address - SDRAM_BASE < SDRAM_SIZE)
        board_crash(board, "%s SDRAM address 0x%08x, but MDCNFG has not enabled SDRAM", access,
                    address);
    else
        board_crash(board, "%s %s address 0x%08x", access,
                    is_register(address) ? "peripheral" : "unmapped", address);
}

static ps flash_cost(const struct board *board, unsigned size)
{
    return board->costs.flash * ((size + 1) / 2);
}

/* An ARMv5 ignores an address's low bits, unless it has been told to check them. */
static u32 aligned(struct board *board, u32 address, unsigned size)
{
    if (address & (size - 1) && board->cpu.cp15[1] & CHECKS_ALIGNMENT)
        board_crash(board, "misaligned access to 0x%08x", address);
    else if (address & (size - 1) && is_register(address))
        monitor_doubtful(board, "a misaligned access to the register at 0x%08x", address);
    return address & ~(size - 1);
}

/* The chips must be up to date when a register is accessed. */
static void reach_register(struct board *board)
{
    board->now += board->costs.peripheral;
    board_run_due(board);
    busy_loop_polled(board);
}

static u32 load_aligned(struct board *board, u32 address, unsigned size)
{
    if (is_register(address)) {
        reach_register(board);
        return bus_read(board, address, size);
    }
    if (address < FLASH_SIZE) {
        board->now += flash_cost(board, size);
        if (address >= FLASH_SIZE / 2)
            system_review_high_flash(board);
        return flash_answers_at(&board->flash, address)
                 ? flash_read(&board->flash, address, size)
                 : get_bytes(&board->flash.array[address], size);
    }
    const u8 *ram = memory_ram(board, address);
    if (!ram) {
        nothing_there(board, "read from", address);
        return 0;
    }
    board->now += board->costs.ram;
    return get_bytes(ram, size);
}

u32 memory_load(struct board *board, u32 address, unsigned size)
{
    u32 value = load_aligned(board, aligned(board, address, size), size);
    return size == 4 ? rotate_right(value, 8 * (address & 3)) : value;
}

static void store_to_flash(struct board *board, u32 address, unsigned size, u32 value)
{
    board->now += flash_cost(board, size);
    /* What cannot be meant for the chip comes from a stray pointer, most often a null one. */
    if (board->cpu.pc < FLASH_SIZE && (size != 2 || !flash_expects(&board->flash, value & 0xFFFF)))
        board_crash(board, "write to flash address 0x%08x", address);
    else
        flash_write(&board->flash, address, size, value);
}

void memory_store(struct board *board, u32 address, unsigned size, u32 value)
{
    address = aligned(board, address, size);
    u8 *ram = memory_ram(board, address);
    if (ram) {
        board->now += board->costs.ram;
        monitor_store(board, address, size, value);
        busy_loop_stores(board, ram - (address & 3));
        memcpy(ram, &value, size);
        return;
    }
    busy_loop_disturbed(board);
    if (is_register(address)) {
        reach_register(board);
        bus_write(board, address, size, value);
    } else if (address < FLASH_SIZE) {
        store_to_flash(board, address, size, value);
    } else {
        nothing_there(board, "write to", address);
    }
}

int64_t memory_fetch(struct board *board, u32 address, unsigned size)
{
    struct cpu *cpu = &board->cpu;
    bool in_flash = address < FLASH_SIZE, fills = cpu->cp15[1] & CACHES_CODE;
    const u8 *code = in_flash ? &board->flash.array[address] : memory_ram(board, address);
    if (!code) {
        nothing_there(board, "jump to", address);
        return -1;
    }
    if (in_flash && flash_answers_at(&board->flash, address)) {
        board_crash(board, "code was fetched from the flash while it answers commands, not reads");
        return -1;
    }
    board->now += in_flash ? flash_cost(board, fills ? LINE : size)
                           : board->costs.ram * (fills ? LINE / 4 : 1);
    if (fills) {
        u32 line = address / LINE % CACHE_LINES;
        cpu->cached[line] = address - address % LINE;
        memcpy(&cpu->cache[line * LINE], code - address % LINE, LINE);
        busy_loop_disturbed(board); /* the next round of a loop will be quicker */
    }
    return get_bytes(code, size);
}
