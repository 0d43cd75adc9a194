"""Damage that a serial line does on request."""

from collections.abc import Callable
from dataclasses import dataclass

Damage = Callable[[bytes], bytes]


def _corrupt(data: bytes) -> bytes:
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 0x10]) + data[middle + 1 :]


DAMAGE: dict[str, Damage] = {
    "drop": lambda data: b"",
    "corrupt": _corrupt,
    "repeat": lambda data: data * 2,
}


@dataclass
class _Order:
    damage: Damage
    left: int


class Faults:
    """The damage still to be done in one direction."""

    def __init__(self) -> None:
        self._to_bytes: list[_Order] = []
        self._to_chunks: list[_Order] = []

    def __len__(self) -> int:
        return len(self._to_bytes) + len(self._to_chunks)

    def next_bytes(self, damage: Damage, count: int) -> None:
        """Damage each of the next `count` bytes that no earlier order claims."""
        self._to_bytes.append(_Order(damage, count))

    def nth_chunk(self, damage: Damage, number: int) -> None:
        """Damage one chunk; the next is number 1."""
        self._to_chunks.append(_Order(damage, number))

    def apply(self, chunk: bytes) -> bytes:
        done = bytearray()
        while chunk and self._to_bytes:
            order = self._to_bytes[0]
            done += order.damage(chunk[:1])
            chunk = chunk[1:]
            order.left -= 1
            if not order.left:
                del self._to_bytes[0]
        chunk = bytes(done) + chunk
        for order in self._to_chunks:
            order.left -= 1
            if chunk and not order.left:
                chunk = order.damage(chunk)
        self._to_chunks = [order for order in self._to_chunks if order.left]
        return chunk
