"""One mote as the host knows it: its line, its identity and what went wrong with it."""

from collections import Counter

from desync_hil.testbed import MoteEntry
from desync_hil.wire import framing, messages
from desync_hil.wire.commands import Command
from desync_hil.wire.messages import Answer, Hello, Message
from desync_hil.wire.settings import Settings

_COUNTER_WRAP = 1 << 16


class Mote:
    def __init__(self, entry: MoteEntry) -> None:
        self.entry = entry
        self.id = entry.id
        self.quarantined: str | None = None  # the reason
        self.tally: Counter[str] = Counter()  # messages, lost, stale, unknown, boots, retries
        self.decoder = framing.Decoder()
        self.forget()

    def forget(self) -> None:
        """Assume nothing about the mote's state."""
        self.hello: Hello | None = None
        self.settings: Settings | None = None  # None again after a boot
        self.answer: Answer | None = None  # to the latest command
        self._counter: int | None = None
        self._token = self._sequence = 0
        self._command: Command | None = None

    def __str__(self) -> str:
        return f"mote {self.id}"

    def begin(self, command: Command) -> None:
        """Make this the command whose answer is awaited."""
        self._token = self._token % 255 + 1
        self._command = command
        self.answer = None

    def command_frame(self) -> bytes:
        """An ack does not prove delivery, so acks are ignored and only an answer counts."""
        assert self._command
        self._sequence = (self._sequence + 1) % 256
        payload = bytes([self._token]) + self._command.arguments
        return framing.encode(framing.Packet(self._command.type, payload, sequence=self._sequence))

    def receive(self, data: bytes) -> list[Message]:
        """The fresh messages in these bytes, answers aside."""
        fresh: list[Message] = []
        for packet in self.decoder.feed(data):
            if isinstance(packet, framing.Ack):
                continue
            message = messages.decode(packet)
            if message is None:
                self.tally["unknown"] += 1
            elif isinstance(message, Hello) and not message.token:
                self._booted(message)
                fresh.append(message)
            elif isinstance(message, Answer):
                self._answered(message, packet.source)
            elif self._count(message.counter):
                fresh.append(message)
        return fresh

    def _booted(self, hello: Hello) -> None:
        self.tally["boots"] += 1
        self.hello, self.settings, self._counter = hello, None, hello.counter

    def _answered(self, answer: Answer, source: int) -> None:
        if answer.token != self._token or self._command is None or self.answer:
            self._count(answer.counter)
            return
        self.answer = answer
        if self.settings and source == framing.BROADCAST:  # it booted, and we missed that
            self.tally["boots"] += 1
            self.settings = self._counter = None
        if self._counter is not None and self._skipped(answer.counter) >= _COUNTER_WRAP // 2:
            self._counter = None  # an answer to the open command cannot be stale
        self._count(answer.counter)
        if isinstance(answer, Hello):
            self.hello = answer

    def _skipped(self, counter: int) -> int:
        return 0 if self._counter is None else (counter - self._counter - 1) % _COUNTER_WRAP

    def _count(self, counter: int) -> bool:
        """False for a message that is repeated or older than the last one."""
        skipped = self._skipped(counter)
        if skipped >= _COUNTER_WRAP // 2:
            self.tally["stale"] += 1
            return False
        self._counter = counter
        self.tally["messages"] += 1
        if skipped:
            self.tally["lost"] += skipped
        return True
