"""Emulated boards with nothing of the harness above the codec, for tests of both sides."""

from collections import defaultdict

from desync_hil.emulator import Emulator
from desync_hil.wire import framing, messages


class BareRack:
    def __init__(self, images, seed=0, frame_loss=0.0, **flaws):
        """`images` has the flash contents of boards 0, 1 and so on."""
        self.emulator = Emulator(range(len(images)), seed, frame_loss, **flaws)
        self.raw = defaultdict(bytes)
        self.frames = defaultdict(list)
        self._decoders = defaultdict(framing.Decoder)
        for board, image in zip(self.emulator.boards.values(), images, strict=True):
            board.program(image)
            board.set_power(True)

    def run(self, seconds):
        until = self.emulator.now + seconds
        while self.emulator.now < until:
            for number, data in self.emulator.run(until):
                self.raw[number] += data
                self.frames[number] += self._decoders[number].feed(data)
        return self

    def send(self, number, command, token=1, wait=0.02):
        packet = framing.Packet(command.type, bytes([token]) + command.arguments, sequence=token)
        self.emulator.boards[number].write(framing.encode(packet))
        return self.run(wait)

    def messages(self, number, kind):
        packets = [frame for frame in self.frames[number] if isinstance(frame, framing.Packet)]
        return [message for message in map(messages.decode, packets) if isinstance(message, kind)]
