"""The receive FIFO and the rules of the FIFO and FIFOP pins."""

from collections import deque

_SIZE = 128


class ReceiveFifo:
    def __init__(self) -> None:
        self.flush()

    def flush(self) -> None:
        self.data = bytearray()  # readers take from its front
        self.overflowed = False
        self._written = 0
        self._frames: deque[int] = deque()  # where each whole, unread frame starts

    def put(self, data: bytes) -> None:
        if self.overflowed:
            return
        room = _SIZE - len(self.data)
        self.overflowed = len(data) > room
        self.data += data[:room]
        self._written += min(room, len(data))

    def drop(self, count: int) -> None:
        """Take back the latest bytes, as far as they are unread."""
        count = min(count, len(self.data))
        del self.data[len(self.data) - count :]
        self._written -= count

    def frame_ended(self, length: int) -> None:
        self._frames.append(self._written - min(length, len(self.data)))

    def fifop(self, threshold: int) -> bool:
        """A frame is whole and is next to be read, or the FIFO is past its threshold."""
        frames, position = self._frames, self._written - len(self.data)
        while frames and frames[0] < position:
            frames.popleft()
        return bool(frames and frames[0] == position) or (
            self.overflowed or len(self.data) > threshold
        )
