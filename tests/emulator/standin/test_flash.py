"""The P30's commands, write by write."""

import pytest

from desync_hil.emulator import Emulator

SECTOR = 0x8000
READY, BAD_SEQUENCE, LOCKED_PROGRAM, LOCKED_ERASE = 0x80, 0xB0, 0x92, 0xA2


def send(flash, address, *values):
    """Returns what the chip reads as afterwards."""
    for value in values:
        flash.write(address, 2, value)
    return flash.read(address, 2)


class Flash:
    """The chip of a board whose CPU does not run."""

    def __init__(self):
        self.board = board = Emulator([0], seed=0).boards[0]
        self.read, self.write, self.reset = board.cpu.read, board.cpu.write, board.reset
        self.array, self.load = board.flash.array, board.flash.load


@pytest.fixture
def flash():
    flash = Flash()
    assert send(flash, SECTOR, 0x60, 0xD0) == READY
    return flash


def test_programming_only_clears_bits(flash):
    assert send(flash, SECTOR, 0x40, 0x0FF0) == READY
    assert send(flash, SECTOR, 0x10, 0xFF0F, 0xFF) == 0x0F00


def test_an_erase_covers_exactly_one_sector(flash):
    flash.load(bytes(3 * SECTOR))
    assert send(flash, SECTOR + 100, 0x20, 0xD0) == READY
    assert flash.array[: 3 * SECTOR] == bytes(SECTOR) + b"\xff" * SECTOR + bytes(SECTOR)
    assert flash.board.flash_erases == 1


@pytest.mark.parametrize(
    ("writes", "status"),
    [
        ((0x40, 0), LOCKED_PROGRAM),
        ((0xE8, 0, 0, 0xD0), LOCKED_PROGRAM),
        ((0x20, 0xD0), LOCKED_ERASE),
    ],
)
def test_a_reset_locks_every_sector(flash, writes, status):
    send(flash, SECTOR, 0x40, 0x1234)
    flash.reset()
    assert flash.read(SECTOR, 2) == 0x1234
    assert send(flash, SECTOR, *writes) == status
    assert send(flash, SECTOR, 0xFF) == 0x1234
    assert send(flash, SECTOR, 0x70) == status
    assert send(flash, SECTOR, 0x50) == READY


def test_lock_down_lasts_until_a_reset(flash):
    lock_word = SECTOR + 4
    assert send(flash, lock_word, 0x90) == 0
    assert send(flash, lock_word, 0x60, 0x2F, 0x60, 0xD0, 0x90) == 3
    flash.reset()
    assert send(flash, lock_word, 0x90) == 1
    assert send(flash, lock_word, 0x60, 0xD0, 0x90) == 0


def test_a_buffer_is_written_only_when_confirmed(flash):
    for last, status, stored in [(0xFF, BAD_SEQUENCE, 0xFFFFFFFF), (0xD0, READY, 0x12345678)]:
        send(flash, SECTOR, 0x50, 0xE8, 1)
        flash.write(SECTOR, 4, 0x12345678)
        assert send(flash, SECTOR, last) == status
        send(flash, SECTOR, 0xFF)
        assert flash.read(SECTOR, 4) == stored


@pytest.mark.parametrize("writes", [(0x20, 0x20), (0x60, 0x77), (0xE8, 32)])
def test_a_bad_sequence_is_reported(flash, writes):
    assert send(flash, SECTOR, *writes) == BAD_SEQUENCE
    assert flash.board.flash_erases == 0
