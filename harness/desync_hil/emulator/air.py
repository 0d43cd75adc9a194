"""The shared air: channels, air time, collisions and loss."""

import random
from collections.abc import Callable
from dataclasses import dataclass

BYTE_TIME = 32e-6
_PREAMBLE = 5 * BYTE_TIME  # with the start byte
_DETECTION = 16e-6  # one symbol of a frame passes before CCA shows it
_MEMORY = 1e-3  # boards lag behind each other by far less


@dataclass(slots=True)
class Frame:
    sender: int
    frequency: int
    data: bytes  # length byte, body and FCS
    start: float
    sfd: float
    end: float
    damaged: bool = False


class Air:
    def __init__(self, rng: random.Random, loss: float) -> None:
        self.loss = loss  # the chance that nobody detects a frame
        self.cut: set[tuple[int, int]] = set()  # (sender, receiver) pairs out of range
        self._rng = rng
        self._frames: list[Frame] = []
        self._antennas: dict[int, Callable[[Frame], None]] = {}

    def reseed(self, seed: str) -> None:
        """Lose other frames from now on."""
        self._rng.seed(seed)

    def attach(self, radio: int, announce: Callable[[Frame], None]) -> None:
        """`announce` is told of each frame before its preamble begins."""
        self._antennas[radio] = announce

    def transmit(self, sender: int, frequency: int, data: bytes, start: float) -> Frame:
        sfd = start + _PREAMBLE
        frame = Frame(sender, frequency, data, start, sfd, sfd + len(data) * BYTE_TIME)
        self._frames = [old for old in self._frames if old.end > start - _MEMORY]
        for other in self._frames:
            if other.frequency == frequency and other.start < frame.end and start < other.end:
                other.damaged = frame.damaged = True  # no capture effect
        self._frames.append(frame)
        if self._rng.random() >= self.loss:
            for radio, announce in self._antennas.items():
                if radio != sender and (sender, radio) not in self.cut:
                    announce(frame)
        return frame

    def busy(self, radio: int, frequency: int, now: float) -> bool:
        return any(
            frame.start + _DETECTION <= now < frame.end
            and frame.frequency == frequency
            and (frame.sender, radio) not in self.cut
            for frame in self._frames
        )
