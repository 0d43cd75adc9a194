"""The DA9030 PMIC: a register file on I2C, of which one bit feeds the radio."""

from collections.abc import Callable

_ADDRESS = 0x49
_SUPPLIES, _LDO5 = 0x97, 0x20


class Da9030:
    def __init__(self, radio_supply: Callable[[bool], None]) -> None:
        self._radio_supply = radio_supply
        self.power_up()

    def power_up(self) -> None:
        # Whether LDO5 starts on is not documented; off is the stricter test.
        self._registers = bytearray(256)
        self._pointer = 0
        self._expects_pointer = False
        self._radio_supply(False)

    def start(self, address: int) -> bool:
        """A start condition and an address; true if it is acknowledged."""
        self._expects_pointer = True
        return address == _ADDRESS

    def write(self, byte: int) -> None:
        if self._expects_pointer:
            self._pointer, self._expects_pointer = byte, False
            return
        self._registers[self._pointer] = byte
        self._pointer = (self._pointer + 1) % 256
        self._radio_supply(bool(self._registers[_SUPPLIES] & _LDO5))

    def read(self) -> int:
        byte = self._registers[self._pointer]
        self._pointer = (self._pointer + 1) % 256
        return byte
