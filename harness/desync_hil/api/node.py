"""A mote in a test's hands."""

import re
from collections import Counter
from collections.abc import Callable, Iterator

from desync_hil.api import arguments
from desync_hil.errors import FirmwareError, InputError, NotRun, RackError
from desync_hil.experiment.listener import Frame
from desync_hil.rack.mote import Mote
from desync_hil.runner.lease import Lease
from desync_hil.wire import framing

_PRINTF = 100  # TinyOS's message type
_ACK_WAIT_SECONDS = 0.25
_SHOWN = 8


class Node:
    """What `rack.flash` returns, one for each mote. Times are rack seconds."""

    def __init__(self, lease: Lease, mote: Mote) -> None:
        self.id = mote.id
        self._lease = lease
        self._mote = mote
        self._sent = self._unacknowledged = 0
        self._forget()

    def __repr__(self) -> str:
        return f"<Node {self.id}>"

    def send(self, type: int, payload: bytes = b"") -> None:
        """Send an active message by serial, once."""
        kind, data = arguments.message_type(type), arguments.payload(payload, framing.PAYLOAD_MAX)
        mote, lines = self._mote, self._lease.fleet.lines
        with self._lease.running():
            self._lease.await_boot(mote)
            self._require_link()
            self._sent += 1
            mote.await_ack()
            lines.write(mote, framing.encode(framing.Packet(kind, data, sequence=self._sent % 256)))
            # TinyOS has room for one message, and drops any that comes before it has dealt with it.
            if not lines.listen_until(lambda: mote.acked, _ACK_WAIT_SECONDS):
                self._unacknowledged += 1

    def expect(self, type: int, within: float = 1) -> Frame:
        """The oldest message of this type that no `expect` has taken. Waits for one if need be."""
        kind = arguments.message_type(type)

        def find() -> Frame | None:
            return next((frame for frame in self._frames if frame.type == kind), None)

        self._await(lambda: bool(find()), within, f"no message of type {kind}")
        frame = find()
        assert frame
        self._frames.remove(frame)
        return frame

    @property
    def text(self) -> str:
        """All that TinyOS's printf has sent since the mote started."""
        self._take_in()
        return self._printed.decode(errors="replace")

    def expect_text(self, text: str | re.Pattern[str], within: float = 1) -> re.Match[str]:
        """Wait for printf to send this text or pattern, after whatever was last expected."""
        if not isinstance(getattr(text, "pattern", text), str):
            raise InputError(f"expect_text() takes a string or a compiled pattern, not {text!r}")
        pattern = text if isinstance(text, re.Pattern) else re.compile(re.escape(text))

        def find() -> re.Match[str] | None:
            return pattern.search(self.text, self._text_taken)

        self._await(lambda: bool(find()), within, f"no text {text!r}")
        match = find()
        assert match
        self._text_taken = match.end()
        return match

    def reset(self) -> None:
        """Restart the mote, by JTAG or else by its power. What it sent before is forgotten."""
        with self._lease.running():
            self._forget()
            is_done = not self._lease.restart([self._mote])
        if not is_done:
            raise NotRun(f"{self._mote} has neither a JTAG adapter nor a power switch to reset it")

    def power(self, on: bool) -> None:
        """Switch the mote's supply. It is switched on again when the test ends."""
        if not isinstance(on, bool):
            raise InputError(f"power() takes True or False, not {on!r}")
        mote = self._mote
        with self._lease.running():
            if on and mote.is_off:
                self._forget()
            is_done = self._lease.switch(mote, on)
        if not is_done:
            raise NotRun(f"{mote} has no power switch; name one under 'power' in the testbed file")

    def _forget(self) -> None:
        self._frames: list[Frame] = []
        self._printed = b""
        self._text_taken = 0
        self._damaged = self._mote.decoder.damaged

    def _take_in(self) -> None:
        for arrival, packet in self._lease.take_packets(self._mote):
            fields = packet.source, packet.type, packet.payload, packet.destination
            self._frames.append(Frame(arrival, *fields))
            if packet.type == _PRINTF:
                self._printed += packet.payload.replace(b"\0", b"")

    def _await(self, has_come: Callable[[], bool], within: float, missing: str) -> None:
        def is_done() -> bool:
            self._take_in()
            return has_come()

        seconds = arguments.seconds(within, "within")
        with self._lease.running(seconds):
            if not (is_in := self._lease.fleet.lines.listen_until(is_done, seconds)):
                self._require_link()
        self._lease.pass_over()
        if not is_in:
            lines = [f"{self._mote} sent {missing} in {seconds:g} s", *self._account()]
            raise FirmwareError("\n  ".join(lines))

    def _require_link(self) -> None:
        problem = self._lease.fleet.backend.link_problem(self.id)
        if problem and not self._mote.is_off:
            raise RackError(f"{self._mote}: {problem}")

    def _account(self) -> Iterator[str]:
        """What came instead."""
        others = [frame for frame in self._frames if frame.type != _PRINTF]
        if len(others) > _SHOWN:
            counts = Counter(frame.type for frame in others)
            totals = ", ".join(f"{count} of type {kind}" for kind, count in counts.items())
            yield f"it sent {totals}; the last were:"
        for frame in others[-_SHOWN:]:
            yield f"at {frame.time:.3f} s it sent type {frame.type}: {frame.payload!r}"
        if self.text:
            yield f"it printed {'…' if len(self.text) > 400 else ''}{self.text[-400:]!r}"
        if damaged := self._mote.decoder.damaged - self._damaged:
            yield f"{damaged} damaged frames came; the line is TinyOS 2.x frames at 115200 baud"
        if not (self._frames or damaged):
            yield "it is switched off" if self._mote.is_off else "nothing else came either"
        if (inspector := self._lease.fleet.capabilities.inspector) and not self._mote.is_off:
            yield inspector.whereabouts(self.id)
        if self._unacknowledged:
            yield f"it did not acknowledge {self._unacknowledged} of the {self._sent} sent to it"
