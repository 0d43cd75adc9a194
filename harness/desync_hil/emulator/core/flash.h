/* The P30 NOR flash: 32 MiB that the CPU executes in place, and Intel's CFI command set. */
#pragma once

#include "base.h"

#define FLASH_SIZE (32u << 20)
enum { FLASH_SECTORS = 259, FLASH_BUFFER = 32 };

struct flash {
    u8 *array;
    u8 mode;       /* the command that says what reads give */
    u8 status;
    u8 pending;    /* the command that waits for more writes, or 0 */
    u32 partition; /* where the last command went */
    u32 erases;
    u8 locks[FLASH_SECTORS];
    unsigned buffer_sector, buffered, buffer_size;
    struct {
        u32 address;
        u16 value;
    } buffer[FLASH_BUFFER];
};

void flash_reset(struct flash *);
bool flash_answers_at(const struct flash *, u32 address);
bool flash_expects(const struct flash *, u32 value);
u32 flash_read(const struct flash *, u32 address, unsigned size);
void flash_write(struct flash *, u32 address, unsigned size, u32 value);
