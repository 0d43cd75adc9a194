/* Erasing and programming take no time, so the chip is always ready. */
#include "flash.h"

enum {
    SMALL_SECTOR = 32 << 10 /* the first four */,
    LARGE_SECTOR = 128 << 10,
    PARTITION = 2 << 20
};
enum {
    READ_ARRAY = 0xFF,
    READ_STATUS = 0x70,
    READ_IDS = 0x90,
    READ_QUERY = 0x98,
    CLEAR_STATUS = 0x50
};
enum { ERASE = 0x20, PROGRAM = 0x40, PROGRAM_TOO = 0x10, PROGRAM_BUFFER = 0xE8, PROTECT = 0x60 };
enum { SUSPEND = 0xB0, CONFIRM = 0xD0, LOCK = 0x01, LOCK_DOWN = 0x2F, CONFIGURE = 0x03 };
enum { READY = 0x80, ERASE_FAILED = 0x20, PROGRAM_FAILED = 0x10, WAS_LOCKED = 0x02 };
enum { BAD_SEQUENCE = ERASE_FAILED | PROGRAM_FAILED };
enum { UNLOCKED = 0, LOCKED = 1, LOCKED_DOWN = 3 };
enum { INTEL = 0x0089, DEVICE = 0x891C /* 256 Mbit, with the small sectors at the bottom */ };

static const u8 query[] = {
    /* Intel's commands, with more at 0x10A */
    [0x10] = 'Q', 'R', 'Y', 0x01, 0, 0x0A, 0x01, 0, 0, 0, 0,
    /* voltages and times */
    [0x1B] = 0x17, 0x20, 0x85, 0x95, 8, 9, 10, 0, 1, 1, 2, 0,
    /* size, buffer and sectors */
    [0x27] = 0x19, 1, 0, 6, 0, 2, 3, 0, 0x80, 0, 0xFE, 0, 0, 2,
    /* instant locking */
    [0x10A] = 'P', 'R', 'I', '1', '4', 0xE6, 1, 0, 0, 1, 3, 0, 0x18, 0x90, 2, 0x80, 0, 3, 3,
};

static u32 sector_size(u32 address)
{
    return address < LARGE_SECTOR ? SMALL_SECTOR : LARGE_SECTOR;
}

static unsigned sector_of(u32 address)
{
    return address < LARGE_SECTOR ? address / SMALL_SECTOR : address / LARGE_SECTOR + 3;
}

void flash_reset(struct flash *flash)
{
    flash->mode = READ_ARRAY;
    flash->status = READY;
    flash->pending = 0;
    memset(flash->locks, LOCKED, sizeof flash->locks);
}

/* Whether the CPU gets an answer to a command here, and not the array. A program can run from one
 * partition while it erases and writes another. */
bool flash_answers_at(const struct flash *flash, u32 address)
{
    return flash->mode != READ_ARRAY && address / PARTITION == flash->partition;
}

static u32 answer(const struct flash *flash, u32 address)
{
    u32 index = address % sector_size(address) / 2;
    if (flash->mode == READ_STATUS)
        return flash->status;
    if (index <= 2)
        return index == 0 ? INTEL : index == 1 ? DEVICE : flash->locks[sector_of(address)];
    return flash->mode == READ_QUERY && index < sizeof query ? query[index] : 0;
}

/* The address is aligned to the size. */
u32 flash_read(const struct flash *flash, u32 address, unsigned size)
{
    if (flash->mode == READ_ARRAY)
        return get_bytes(&flash->array[address], size);
    if (size == 4)
        return answer(flash, address) | answer(flash, address + 2) << 16;
    return bits(answer(flash, address) >> 8 * (address & 1), 8 * size - 1, 0);
}

static bool may_change(struct flash *flash, u32 address, u8 failure)
{
    bool locked = flash->locks[sector_of(address)];
    if (locked)
        flash->status |= failure | WAS_LOCKED;
    return !locked;
}

static void program(struct flash *flash, u32 address, u16 value)
{
    if (may_change(flash, address, PROGRAM_FAILED)) {
        flash->array[address] &= (u8)value;
        flash->array[address + 1] &= (u8)(value >> 8);
    }
}

/* The count, that many words, and a confirmation. True while more is to come. */
static bool fill_buffer(struct flash *flash, u32 address, u16 value)
{
    if (!flash->buffer_size && value < FLASH_BUFFER) {
        flash->buffer_size = value + 1u;
        return true;
    }
    if (flash->buffered < flash->buffer_size) {
        flash->buffer[flash->buffered].address = address;
        flash->buffer[flash->buffered++].value = value;
        return true;
    }
    bool good = flash->buffer_size && (value & 0xFF) == CONFIRM;
    for (unsigned n = 0; n < flash->buffered; n++)
        good &= sector_of(flash->buffer[n].address) == flash->buffer_sector;
    for (unsigned n = 0; good && n < flash->buffered; n++)
        program(flash, flash->buffer[n].address, flash->buffer[n].value);
    flash->status |= good ? 0 : BAD_SEQUENCE;
    return false;
}

static void erase(struct flash *flash, u32 address, u8 command)
{
    if (command != CONFIRM) {
        flash->status |= BAD_SEQUENCE;
    } else if (may_change(flash, address, ERASE_FAILED)) {
        memset(&flash->array[address - address % sector_size(address)], 0xFF, sector_size(address));
        flash->erases++;
    }
}

static void protect(struct flash *flash, u32 address, u8 command)
{
    u8 *lock = &flash->locks[sector_of(address)];
    if (command == CONFIGURE) /* burst reads, which change nothing here */
        flash->mode = READ_ARRAY;
    else if (command != CONFIRM && command != LOCK && command != LOCK_DOWN)
        flash->status |= BAD_SEQUENCE;
    else if (*lock != LOCKED_DOWN)
        *lock = command == CONFIRM ? UNLOCKED : command == LOCK ? LOCKED : LOCKED_DOWN;
}

static bool sets_mode(u32 command)
{
    return command == READ_ARRAY || command == READ_STATUS || command == READ_IDS
        || command == READ_QUERY;
}

static bool takes_more(u32 command)
{
    return command == ERASE || command == PROGRAM || command == PROGRAM_TOO
        || command == PROGRAM_BUFFER || command == PROTECT;
}

/* Whether a half-word is a command, or part of one. Drivers for paired chips double the byte. */
bool flash_expects(const struct flash *flash, u32 value)
{
    u32 command = value >> 8 == (value & 0xFF) ? value & 0xFF : value;
    return flash->pending || sets_mode(command) || takes_more(command) || command == CLEAR_STATUS
        || command == SUSPEND || command == CONFIRM;
}

static void write_half(struct flash *flash, u32 address, u16 value)
{
    u8 command = (u8)value, pending = flash->pending;
    flash->pending = 0;
    if (pending == PROGRAM_BUFFER) {
        flash->pending = fill_buffer(flash, address, value) ? pending : 0;
    } else if (pending == ERASE) {
        erase(flash, address, command);
    } else if (pending == PROTECT) {
        protect(flash, address, command);
    } else if (pending) {
        program(flash, address, value);
    } else if (command == CLEAR_STATUS) {
        flash->status = READY;
    } else if (sets_mode(command) || takes_more(command)) {
        flash->mode = sets_mode(command) ? command : READ_STATUS;
        flash->pending = sets_mode(command) ? 0 : command;
        flash->partition = address / PARTITION;
        flash->buffer_sector = sector_of(address);
        flash->buffered = flash->buffer_size = 0;
    }
}

/* The chip is 16 bits wide, so it sees a word as two writes. */
void flash_write(struct flash *flash, u32 address, unsigned size, u32 value)
{
    for (unsigned offset = 0; offset < size; offset += 2)
        write_half(flash, (address + offset) % FLASH_SIZE & ~1u, (u16)(value >> 8 * offset));
}
