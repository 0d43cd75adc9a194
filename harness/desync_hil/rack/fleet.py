"""The motes of a rack in use: which are fit for work, and in which roles."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from desync_hil.blame.signs import Sign, Trust
from desync_hil.blame.table import Then, response
from desync_hil.errors import FatalRackError, TooFewNodes
from desync_hil.plural import plural
from desync_hil.rack import identity
from desync_hil.rack.backend import Backend
from desync_hil.rack.events import NO_BAD_BOARDS, Event, Problem, Step, by_cause, names
from desync_hil.rack.image import Image
from desync_hil.rack.lines import BRIEF, PATIENT, Lines, Tap
from desync_hil.rack.mote import Mote, suspect
from desync_hil.testbed import Testbed
from desync_hil.wire import commands
from desync_hil.wire.settings import Role, Settings

#: A port that is away is waited for this long, as USB can be slow to enumerate.
PORT_SECONDS = 15.0
#: It is waited for this long where the work cannot go on without it.
LONG_PORT_SECONDS = 180.0


class Fleet:
    def __init__(
        self,
        testbed: Testbed,
        backend: Backend,
        image: Image | None,
        report: Callable[[Event], None],
        tap: Tap | None = None,
    ) -> None:
        """Take a rack into use. With no image, its motes are taken to run the firmware already."""
        self.testbed = testbed
        self.backend = backend
        self.capabilities = backend.capabilities
        self.motes = {entry.id: Mote(entry) for entry in testbed.motes}
        self.lines = Lines(backend, self.motes, tap)
        self.report = report
        self.image = image
        self._seconds_before = -backend.now()
        self._base = self.motes[testbed.base.id]
        #: The id of the base station. It is the testbed's, unless another avoids a bad link.
        self.preferred_base = testbed.base.id
        #: The ids of the other motes, in the order in which they are put to work.
        self.preference = [entry.id for entry in (*testbed.nodes, *testbed.spares)]
        self._spares_in_use: set[Mote] = set()

    @property
    def seconds(self) -> float:
        """How long the rack has been in use, in its own time."""
        return self._seconds_before + self.backend.now()

    @property
    def trust(self) -> Trust:
        return self.capabilities.trust

    @property
    def usable(self) -> list[Mote]:
        """The motes that take our commands: not in quarantine, and not running a test's
        own image.
        """
        return [mote for mote in self.motes.values() if not (mote.quarantined or mote.is_foreign)]

    @property
    def usable_but_base(self) -> list[Mote]:
        base = self.base
        return [mote for mote in self.usable if mote is not base]

    @property
    def builds(self) -> set[str]:
        """The build ids, in hex, that the firmware under test has announced."""
        return {f"{m.hello.build_id:08x}" for m in self.usable if m.hello and m.other_image is None}

    @property
    def base(self) -> Mote:
        """The preferred base station or, while that is in quarantine, the last other mote."""
        base = self.motes[self.preferred_base]
        if base.quarantined:
            others = self._others()
            if not others:
                raise TooFewNodes(self._shortage(2, 0))
            base = self._base if self._base in others else others[-1]
        if base is not self._base:
            self._base = base
            self.report(Event(base.id, Step.NEW_BASE, "it is the base station from now on"))
        return base

    def nodes(self, count: int | None = None, *, fewest: int = 2) -> list[Mote]:
        """The first `count` usable nodes, by preference, so that spares replace the unfit.

        With no `count`, it returns them all, and there must be `fewest`.
        """
        base = self.base
        motes = [mote for mote in self._others() if mote is not base][: len(self.testbed.nodes)]
        for mote in motes:
            if mote.entry.role == "spare" and mote not in self._spares_in_use:
                self._spares_in_use.add(mote)
                self.report(Event(mote.id, Step.SPARE, "it is a node from now on"))
        needed = fewest if count is None else count
        if needed > len(motes):
            raise TooFewNodes(self._shortage(needed, len(motes)))
        return motes[:count]

    def _others(self) -> list[Mote]:
        return [self.motes[id] for id in self.preference if not self.motes[id].quarantined]

    def _shortage(self, wanted: int, left: int) -> str:
        lost = by_cause({m: m.quarantined for m in self.motes.values() if m.quarantined})
        start = f"this needs {plural(wanted, 'node')}, and {self.testbed.name} has {left}"
        if lost and len(self.motes) == 1:
            return lost[0]
        if lost:
            out = names(mote for mote in self.motes.values() if mote.quarantined)
            return "\n  ".join([f"{start} left, with {out} in quarantine", *lost])
        if left < 2:
            return f"{start} beside its base station; add motes"
        return f"{start}; add motes, or choose smaller cells with --testbed-nodes"

    def renew(self, label: str) -> bool:
        """Make what follows independent of what ran before, where the rack allows it."""
        spent = self.seconds
        if not self.backend.renew(label):
            return False
        self._seconds_before = spent
        self.lines.discard()
        for mote in self.usable:
            mote.forget()
        return True

    def silent(self, motes: Iterable[Mote], waits: Iterable[float] = PATIENT) -> list[Mote]:
        """Ask these motes who they are. Returns those that do not answer."""
        return self.lines.ask(dict.fromkeys(motes, commands.IDENTIFY), waits)

    def unlinked(self, motes: Sequence[Mote]) -> list[Mote]:
        return [mote for mote in motes if self.backend.link_problem(mote.id)]

    def watch_links(self) -> Callable[[Mote], bool]:
        """Return a function that says whether a mote's link has been up ever since this call."""
        backend = self.backend
        breaks = {id: backend.link_breaks(id) for id in self.motes if not backend.link_problem(id)}

        def has_stayed_up(mote: Mote) -> bool:
            is_unbroken = breaks.get(mote.id) == backend.link_breaks(mote.id)
            return is_unbroken and not backend.link_problem(mote.id)

        return has_stayed_up

    def await_ports(self, motes: Sequence[Mote], seconds: float = PORT_SECONDS) -> None:
        until = self.backend.now() + seconds
        while self.unlinked(motes) and self.backend.now() < until:
            self.lines.listen(0.1)

    def reset(self, mote: Mote) -> bool:
        """Reset a mote. Return False if there is no means to, and raise RackError if it fails."""
        mote.expect_boot()
        return self.backend.reset(mote.id)

    def power_cycle(self, mote: Mote) -> bool:
        """Switch a mote off and on. Return False if it has no switch, and raise RackError if the
        switch fails.
        """
        mote.expect_boot()
        return self.backend.power_cycle(mote.id)

    def quarantine(self, problems: Mapping[Mote, Problem]) -> None:
        """Take these motes out of use. Where a spare would only hide the firmware's fault, raise
        Suspicion instead.
        """
        if problems and response(Sign.UNFIT_MOTE, self.trust) is not Then.QUARANTINE:
            seen = "\n  ".join(by_cause({mote: each.what for mote, each in problems.items()}))
            raise suspect(Sign.UNFIT_MOTE, problems, seen, f"{seen}\n  {NO_BAD_BOARDS}")
        for mote, problem in problems.items():
            mote.quarantine(str(problem))
            self.report(Event(mote.id, Step.QUARANTINE, str(problem)))
        # They may still hear us, and must not fire among the others.
        orders = {mote: commands.configure(Settings(mote.id, Role.OFF)) for mote in problems}
        self.lines.ask(orders, BRIEF[:1])

    def reinstate(self, mote: Mote, reason: str) -> None:
        mote.reinstate()
        self.report(Event(mote.id, Step.REINSTATED, reason))

    def check_places(self) -> None:
        """Raise if a line leads to another board than it should."""
        motes = list(self.motes.values())
        found = [identity.misplaced(mote, motes) for mote in motes]
        problems = [text for text in found if text]
        if problems:
            raise FatalRackError("\n".join(problems))
