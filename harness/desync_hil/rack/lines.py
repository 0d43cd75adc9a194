"""Talking to all the motes at once: commands with retries, and the messages in between."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping

from desync_hil.blame.signs import Sign
from desync_hil.rack.backend import Backend, MoteCrashed
from desync_hil.rack.mote import Mote, suspect
from desync_hil.wire.commands import Command
from desync_hil.wire.messages import Message

#: Seconds to wait after each try. The later ones are for links across a network.
PATIENT = (0.25, 0.25, 0.5, 1.0, 2.0)
BRIEF = PATIENT[:3]

#: Is given every chunk: the mote's id, whether it went to the mote, and the bytes.
Tap = Callable[[int, bool, bytes], None]


class Lines:
    def __init__(self, backend: Backend, motes: Mapping[int, Mote], tap: Tap | None) -> None:
        self._backend = backend
        self._motes = motes
        self.taps = [tap] if tap else []
        #: Each is shown every message as it comes, whoever takes it from the inbox.
        self.watchers: list[Callable[[Mote, Message], None]] = []
        self._inbox: deque[tuple[Mote, Message]] = deque()

    def ask(self, commands: Mapping[Mote, Command], waits: Iterable[float] = PATIENT) -> list[Mote]:
        """Send until each mote's `answer` is in. Returns the motes that never answered."""
        for mote, command in commands.items():
            mote.begin(command)
        waiting = list(commands)
        for attempt, wait in enumerate(waits):
            for mote in waiting:
                if attempt:
                    mote.note_retry()
                self.write(mote, mote.command_frame())
            until = self._backend.now() + wait
            while waiting and self._backend.now() < until:
                self._read(until)
                waiting = [mote for mote in waiting if mote.answer is None]
            if not waiting:
                break
        return waiting

    def write(self, mote: Mote, data: bytes) -> None:
        """Send bytes as they are, once."""
        self._backend.write(mote.id, data)
        for tap in self.taps:
            tap(mote.id, True, data)

    def next(self, until: float) -> tuple[Mote, Message] | None:
        """The next message that answers no command; None once the time has come."""
        while not self._inbox:
            if self._backend.now() >= until:
                return None
            self._read(until)
        return self._inbox.popleft()

    def listen(self, seconds: float) -> None:
        """Take in what has come, and what comes for so long. The messages wait for next()."""
        self.listen_until(lambda: False, seconds)

    def listen_until(self, is_done: Callable[[], bool], seconds: float) -> bool:
        """Take in messages until `is_done`, or for `seconds` at most. Return whether it is done."""
        until = self._backend.now() + seconds
        self._read(self._backend.now() if is_done() else until)
        while not is_done():
            if self._backend.now() >= until:
                return False
            self._read(until)
        return True

    def waiting(self, mote: Mote) -> list[Message]:
        """Return this mote's messages that next() has yet to give."""
        return [message for sender, message in self._inbox if sender is mote]

    def discard(self, mote: Mote | None = None) -> None:
        """Drop the messages that wait, or only this mote's."""
        if mote is None:
            self._inbox.clear()
        else:
            self._inbox = deque(each for each in self._inbox if each[0] is not mote)

    def _read(self, until: float) -> None:
        try:
            chunks = self._backend.read(until)
        except MoteCrashed as crash:
            raise suspect(Sign.CRASH, [self._motes[crash.mote]], str(crash)) from None
        for number, data in chunks:
            for tap in self.taps:
                tap(number, False, data)
            mote = self._motes[number]
            for message in mote.receive(data, self._backend.now()):
                self._inbox.append((mote, message))
                for watch in self.watchers:
                    watch(mote, message)
