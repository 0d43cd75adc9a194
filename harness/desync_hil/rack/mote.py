"""One mote as the host knows it: its line, its identity and what went wrong with it."""

from collections import Counter

from desync_hil.testbed import MoteEntry
from desync_hil.wire import framing, messages
from desync_hil.wire.commands import IDENTIFY, Command
from desync_hil.wire.messages import Answer, Hello, Message, ResetCause
from desync_hil.wire.settings import Settings

_COUNTER_WRAP = 1 << 16


class Mote:
    def __init__(self, entry: MoteEntry) -> None:
        self.entry = entry
        self.id = entry.id
        self.quarantined: str | None = None  # the reason
        # messages, lost, stale, unknown, boots, retries, hangs
        self.tally: Counter[str] = Counter()
        self.crashes = 0  # boots by the watchdog
        self.unasked_boots = 0
        self.guest: str | None = None  # the hash of its image, unless that is the one under test
        self.is_foreign = False  # whether that image is taken to have a protocol of its own
        self.packets: list[tuple[float, framing.Packet]] = []  # from such an image, with the time
        self.is_off = False
        self.decoder = framing.Decoder()
        self._bytes = 0
        self.forget()

    def forget(self) -> None:
        """Assume nothing about the mote's state."""
        self.hello: Hello | None = None
        self.settings: Settings | None = None  # None again after a boot
        self.answer: Answer | None = None  # to the latest command
        self.acked = False  # whether the latest command is known to have arrived
        self.first_uid: int | None = None
        self.packets = []
        self.may_boot = True  # whether the harness has just restarted it
        self._missed_boot = False  # and its cause is not known yet
        self._counter: int | None = None
        self._token = self._sequence = 0
        self._command: Command | None = None
        self.forget_noise()

    def forget_noise(self) -> None:
        self._noise_before = self._noise_in_all()

    def noise(self) -> Counter[str]:
        """What else than our protocol its line has carried since forget_noise()."""
        return self._noise_in_all() - self._noise_before

    def _noise_in_all(self) -> Counter[str]:
        decoder = self.decoder
        foreign = decoder.foreign + self.tally["unknown"]
        return Counter(tinyos1=decoder.tinyos1, foreign=foreign, bytes=self._bytes)

    def __str__(self) -> str:
        return f"mote {self.id}"

    def begin(self, command: Command) -> None:
        """Make this the command whose answer is awaited."""
        self._token = self._token % 255 + 1
        self._command = command
        self.answer, self.acked = None, False

    def command_frame(self) -> bytes:
        """An ack does not prove delivery, so only an answer ends the tries."""
        assert self._command
        self._sequence = (self._sequence + 1) % 256
        payload = bytes([self._token]) + self._command.arguments
        return framing.encode(framing.Packet(self._command.type, payload, sequence=self._sequence))

    def receive(self, data: bytes, now: float = 0.0) -> list[Message]:
        """The fresh messages in these bytes, answers aside."""
        fresh: list[Message] = []
        self._bytes += len(data)
        for packet in self.decoder.feed(data):
            if isinstance(packet, framing.Ack):
                self.acked = True
                continue
            if self.is_foreign:
                self.packets.append((now, packet))
                continue
            message = messages.decode(packet)
            if message is None:
                self.tally["unknown"] += 1
            elif isinstance(message, Hello) and not message.token:
                self._booted(message)
                fresh.append(message)
            elif isinstance(message, Answer):
                self._answered(message, packet.source)
            elif self.settings and packet.source != self.settings.id:
                self.tally["stale"] += 1  # from an earlier life, or from another mote
            elif self._count(message.counter):
                fresh.append(message)
        return fresh

    def _booted(self, hello: Hello) -> None:
        self._note_boot()
        self._counter = hello.counter
        self._identified(hello, is_new_boot=True)

    def _note_boot(self) -> None:
        self.tally["boots"] += 1
        self.unasked_boots += not self.may_boot
        self.may_boot = False
        self.settings = self._counter = None

    def _identified(self, hello: Hello, is_new_boot: bool) -> None:
        self.hello, self._missed_boot = hello, False
        self.crashes += bool(is_new_boot and hello.reset_cause & ResetCause.WATCHDOG)
        if self.first_uid is None and hello.protocol == messages.PROTOCOL_VERSION:
            self.first_uid = hello.unique_id

    def _answered(self, answer: Answer, source: int) -> None:
        fits = isinstance(answer, Hello) or self._command != IDENTIFY
        if answer.token != self._token or self._command is None or self.answer or not fits:
            self._count(answer.counter)
            return
        self.answer = answer
        went_back = self._skipped(answer.counter) >= _COUNTER_WRAP // 2
        if source == framing.BROADCAST and (self.settings or went_back):
            self._note_boot()
            self._missed_boot = True
        self.may_boot = False
        if went_back:
            self._counter = None  # an answer to the open command cannot be stale
        self._count(answer.counter)
        if isinstance(answer, Hello):
            self._identified(answer, self._missed_boot)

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
