"""A mote in a test's hands."""

import heapq
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import TypeVar

from desync_hil.api import arguments
from desync_hil.errors import FirmwareError, InputError, NotRun
from desync_hil.experiment.listener import Frame
from desync_hil.rack.mote import Mote
from desync_hil.runner import broadcasts
from desync_hil.runner.lease import Lease
from desync_hil.runner.transcript import Transcript
from desync_hil.wire import framing

T = TypeVar("T")

_SHORTEST_PAUSE_SECONDS = 0.1
_SHOWN = 8


class Node:
    """What `rack.flash` returns, one for each mote. Times are rack seconds."""

    def __init__(self, lease: Lease, mote: Mote) -> None:
        self.id = mote.id
        self._lease = lease
        self._mote = mote
        self._sent = self._unacknowledged = 0

    def __repr__(self) -> str:
        return f"<Node {self.id}>"

    def send(self, type: int, payload: bytes = b"") -> None:
        """Send an active message by serial, once."""
        kind, data = arguments.message_type(type), arguments.payload(payload, framing.PAYLOAD_MAX)
        self._sent += 1
        if not self._lease.send(self._mote, framing.Packet(kind, data, sequence=self._sent % 256)):
            self._unacknowledged += 1

    def expect(self, type: int, within: float = 1) -> Frame:
        """The oldest message of this type that no `expect` has taken. Waits for one if need be."""
        kind = arguments.message_type(type)

        def take(transcript: Transcript) -> Frame | None:
            frames = transcript.frames[kind]
            return frames.popleft() if frames else None

        def has_come(transcript: Transcript) -> bool:
            return bool(transcript.frames[kind])

        return self._await(take, has_come, within, f"no message of type {kind}")

    @property
    def text(self) -> str:
        """All that printf has sent since the mote started, in messages or as plain characters."""
        transcript = self._lease.transcript(self._mote)
        self._lease.require_unbroken(self._mote)
        return transcript.text

    def expect_text(self, text: str | re.Pattern[str], within: float = 1) -> re.Match[str]:
        """Wait for printf to send this text or pattern, after whatever was last expected."""
        if not isinstance(getattr(text, "pattern", text), str):
            raise InputError(f"expect_text() takes a string or a compiled pattern, not {text!r}")
        pattern = text if isinstance(text, re.Pattern) else re.compile(re.escape(text))
        return self._await(
            lambda transcript: transcript.take_text(pattern),
            lambda transcript: transcript.may_have_come(pattern),
            within,
            f"no text {text!r}",
        )

    def reset(self) -> None:
        """Restart the mote, by JTAG or else by its power. What it sent before is forgotten."""
        with self._lease.running():
            is_done = not self._lease.restart([self._mote])
        if not is_done:
            raise NotRun(f"{self._mote} has neither a JTAG adapter nor a power switch to reset it")

    def power(self, on: bool) -> None:
        """Switch the mote's supply. It is switched on again when the test ends."""
        mote, on = self._mote, arguments.switch(on, "power()")
        with self._lease.running():
            is_done = self._lease.switch(mote, on)
        if not is_done:
            raise NotRun(f"{mote} has no power switch; name one under 'power' in the testbed file")

    def _await(
        self,
        take: Callable[[Transcript], T | None],
        may_have_come: Callable[[Transcript], bool],
        within: float,
        missing: str,
    ) -> T:
        """Wait until `take` finds something in the mote's transcript, and fail if it finds nothing.

        `may_have_come` is quick, and is asked after every message, but it can miss a long match. So
        `take`, which looks at all that is unread, also gets its turn at ever longer pauses.
        """
        seconds = arguments.seconds(within, "within")
        lease, mote, now = self._lease, self._mote, self._lease.fleet.backend.now
        lease.start_images()
        began, has_time = now(), True
        found = take(lease.transcript(mote))
        while found is None and has_time:
            left = max(began + seconds - now(), 0)
            pause = min(max(now() - began, _SHORTEST_PAUSE_SECONDS), left)
            lease.await_serial(lambda: may_have_come(lease.transcript(mote)), pause)
            has_time = now() < began + seconds
            found = take(lease.transcript(mote))
        lease.pass_over()
        lease.require_unbroken(mote)
        if found is None:
            lines = [f"{mote} sent {missing} in {seconds:g} s", *self._account()]
            raise FirmwareError("\n  ".join(lines))
        return found

    def _account(self) -> Iterator[str]:
        """Yield lines that say what the mote did instead of sending what was expected."""
        transcript = self._lease.transcript(self._mote)
        others = {
            kind: each
            for kind, each in transcript.frames.items()
            if each and kind != framing.PRINTF
        }
        if sum(map(len, others.values())) > _SHOWN:
            totals = ", ".join(f"{len(frames)} of type {kind}" for kind, frames in others.items())
            yield f"it sent {totals}; the last were:"
        latest = [frame for each in others.values() for frame in islice(reversed(each), _SHOWN)]
        for frame in reversed(heapq.nlargest(_SHOWN, latest, key=lambda frame: frame.time)):
            yield f"at {frame.time:.3f} s it sent type {frame.type}: {frame.payload!r}"
        if text := transcript.text:
            yield f"it printed {'…' if len(text) > 400 else ''}{text[-400:]!r}"
        if damaged := self._mote.decoder.damaged - transcript.damaged_before:
            yield f"{damaged} damaged frames came; the line is TinyOS 2.x frames at 115200 baud"
        if not (any(transcript.frames.values()) or damaged or text):
            yield "it is switched off" if self._mote.is_off else "nothing else came either"
        inspector = self._lease.fleet.capabilities.inspector
        if inspector and not self._mote.is_off:
            yield inspector.whereabouts(self.id)
        if problem := broadcasts.problem(self._lease):
            yield problem
        if self._unacknowledged:
            yield f"it did not acknowledge {self._unacknowledged} of the {self._sent} sent to it"
