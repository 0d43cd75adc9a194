"""One mote as the host knows it: its line, its identity and what went wrong with it.

Others read its fields, but only its own methods change them.

The host learns of a boot in two ways. The mote announces it with a hello of token 0. If that is
lost, the next answer shows it, as its source is FFFF again or its counter has gone back. That
counter also shows messages that the line has lost, repeated or kept from before a boot.
"""

import contextlib
from collections import Counter
from collections.abc import Collection, Iterator

from desync_hil.blame.signs import Sign, Suspicion, Whose
from desync_hil.testbed import MoteEntry
from desync_hil.wire import framing, messages
from desync_hil.wire.commands import IDENTIFY, Command
from desync_hil.wire.messages import Answer, Hello, Message, ResetCause
from desync_hil.wire.plain_text import PlainText
from desync_hil.wire.settings import Settings

_COUNTER_WRAP = 1 << 16
HALF_WRITTEN = ""  # in place of an image's hash


class Mote:
    def __init__(self, entry: MoteEntry) -> None:
        self.entry = entry
        self.id = entry.id
        self.quarantined: str | None = None  # the reason
        # messages, lost, stale, unknown, boots, retries, hangs
        self.tally: Counter[str] = Counter()
        self.crashes = 0  # boots by the watchdog
        self.unasked_boots = 0
        self.other_image: str | None = None  # its hash, unless it holds the image under test
        self.is_foreign = False  # whether that image is taken to have a protocol of its own
        self.is_off = False
        self.decoder = framing.Decoder()
        self._bytes = 0
        self.forget()

    def forget(self) -> None:
        """Assume nothing about the mote's state."""
        self.hello: Hello | None = None
        self.settings: Settings | None = None  # None unless they are known for sure
        self.answer: Answer | None = None  # to the latest command
        self.acked = False  # whether the latest command is known to have arrived
        self.first_uid: int | None = None
        self._packets: list[tuple[float, framing.Packet | str]] = []
        self._plain_text = PlainText()
        self._may_boot = True  # whether the harness has just restarted it
        self._missed_boot = False  # and its cause is not known yet
        self._counter: int | None = None
        self._token = self._sequence = 0
        self._command: Command | None = None
        self._noise_before = self._noise_in_all()

    @property
    def whose(self) -> Whose:
        """Whose image the mote runs. The control's hangs and boots are not counted."""
        if self.other_image is None:
            return Whose.FIRMWARE
        return Whose.TEST if self.is_foreign else Whose.CONTROL

    @property
    def was_reset_by_watchdog(self) -> bool:
        return bool(self.hello and self.hello.reset_cause & ResetCause.WATCHDOG)

    def note_settings(self, settings: Settings) -> None:
        self.settings = settings

    def doubt_settings(self) -> None:
        """Forget the settings, which may have changed, so that the mote is configured again."""
        self.settings = None

    def expect_boot(self) -> None:
        """Note that the harness is about to restart the mote, so that its boot is no fault."""
        self._may_boot = True

    def note_flash(self) -> None:
        self.hello = self.settings = None
        self.expect_boot()

    def forget_old_firmware(self) -> None:
        """Discount what it has said while its firmware was being replaced."""
        self.first_uid = None
        self._noise_before = self._noise_in_all()

    def note_image(self, sha256: str | None, is_foreign: bool = False) -> None:
        """Note the hash of the image that the mote holds, or None for the image under test."""
        self.other_image, self.is_foreign = sha256, is_foreign

    def note_power(self, on: bool) -> None:
        self.is_off = not on

    def note_retry(self) -> None:
        if self.hello:  # one that has never spoken may just be booting
            self.tally["retries"] += 1

    def note_hang(self) -> None:
        # One that has never spoken may just lack firmware.
        if self.hello and self.whose is not Whose.CONTROL:
            self.tally["hangs"] += 1

    def quarantine(self, reason: str) -> None:
        self.quarantined = reason

    def reinstate(self) -> None:
        self.quarantined = None

    @contextlib.contextmanager
    def excusing_boots(self) -> Iterator[None]:
        """Count no boot meanwhile against the board or the firmware, as the harness provokes it."""
        counts = self.crashes, self.unasked_boots
        try:
            yield
        finally:
            self.crashes, self.unasked_boots = counts

    @contextlib.contextmanager
    def excusing_losses(self) -> Iterator[None]:
        """Count no message that is lost meanwhile against the line, as a flood is to blame."""
        lost = self.tally["lost"]
        try:
            yield
        finally:
            self.tally["lost"] = lost

    def take_packets(self) -> list[tuple[float, framing.Packet | str]]:
        """The packets and plain text from a foreign image since the last call, with their times."""
        packets, self._packets = self._packets, []
        return packets

    def drop_packets(self) -> None:
        """Drop what the mote sent before it was stopped, as none of that may count afterwards."""
        self._packets = []
        self.decoder.drop_unfinished()
        self._plain_text = PlainText()

    def await_ack(self) -> None:
        """Begin to wait for the ack of a frame that is sent without begin()."""
        self.acked = False

    def noise(self) -> Counter[str]:
        """What else than our protocol its line has carried since it was forgotten or flashed."""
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
        """Return a frame for the next try of the command. An ack does not prove delivery, so only
        an answer ends the tries.
        """
        assert self._command
        self._sequence = (self._sequence + 1) % 256
        payload = bytes([self._token]) + self._command.arguments
        return framing.encode(framing.Packet(self._command.type, payload, sequence=self._sequence))

    def receive(self, data: bytes, now: float = 0.0) -> list[Message]:
        """The fresh messages in these bytes, answers aside."""
        fresh: list[Message] = []
        self._bytes += len(data)
        may_be_foreign = self.is_foreign or self.other_image == HALF_WRITTEN
        if may_be_foreign:
            text = self._plain_text.feed(data)
            if text:
                self._packets.append((now, text))
        for packet in self.decoder.feed(data):
            if isinstance(packet, framing.Ack):
                self.acked = True
                continue
            if may_be_foreign:
                self._packets.append((now, packet))
            if self.is_foreign:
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
        if not self._may_boot and self.whose is not Whose.CONTROL:
            self.unasked_boots += 1
        self._may_boot = False
        self.settings = self._counter = None

    def _identified(self, hello: Hello, is_new_boot: bool) -> None:
        self.hello, self._missed_boot = hello, False
        if is_new_boot and self.was_reset_by_watchdog and self.whose is not Whose.CONTROL:
            self.crashes += 1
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
        self._may_boot = False
        if went_back:
            self._counter = None  # an answer to the open command cannot be stale
        self._count(answer.counter)
        if isinstance(answer, Hello):
            self._identified(answer, self._missed_boot)

    def _skipped(self, counter: int) -> int:
        return 0 if self._counter is None else (counter - self._counter - 1) % _COUNTER_WRAP

    def _count(self, counter: int) -> bool:
        """Count a message by its counter. Return False if it is repeated or older than the last."""
        skipped = self._skipped(counter)
        if skipped >= _COUNTER_WRAP // 2:
            self.tally["stale"] += 1
            return False
        self._counter = counter
        self.tally["messages"] += 1
        if skipped:
            self.tally["lost"] += skipped
        return True


def suspect(sign: Sign, motes: Collection[Mote], seen: str, text: str = "") -> Suspicion:
    """Make a suspicion about the image that these motes run. A lent one counts only if all do."""
    images = [mote.whose for mote in motes if mote.whose is not Whose.CONTROL]
    image = images[0] if images else Whose.CONTROL
    return Suspicion(sign, image, seen, [mote.id for mote in motes], text=text)
