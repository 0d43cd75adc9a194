"""A rack in use: which motes are fit for work, and getting them so."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from desync_hil.errors import FirmwareError, RackError
from desync_hil.rack import identity
from desync_hil.rack.hardware import Hardware
from desync_hil.rack.image import Image
from desync_hil.rack.lines import BRIEF, PATIENT, Lines, Tap
from desync_hil.rack.mote import Mote
from desync_hil.testbed import Testbed
from desync_hil.wire import commands
from desync_hil.wire.settings import Role, Settings

# A port that vanished is waited for this long, as USB can be slow to enumerate.
_PORT_RETURN = (1.0,) * 15


class Event(NamedTuple):
    """A step that was taken for a mote: flash, retry, reset, power cycle, quarantine, …"""

    mote: int
    step: str
    detail: str


class Rack:
    def __init__(
        self,
        testbed: Testbed,
        hardware: Hardware,
        image: Image | None,
        report: Callable[[Event], None],
        tap: Tap | None = None,
    ) -> None:
        """With no image, the motes are taken to run the firmware under test already."""
        self.testbed = testbed
        self.hardware = hardware
        self.motes = {entry.id: Mote(entry) for entry in testbed.motes}
        self.lines = Lines(hardware, self.motes, tap)
        self.report = report
        self._images = {id: image.for_mote(id) for id in self.motes} if image else {}
        self._seconds_before = -hardware.now()
        self._base = self.motes[testbed.base.id]

    @property
    def seconds(self) -> float:
        """How long the rack has been in use, in its own time."""
        return self._seconds_before + self.hardware.now()

    @property
    def usable(self) -> list[Mote]:
        return [mote for mote in self.motes.values() if not mote.quarantined]

    @property
    def base(self) -> Mote:
        """The testbed's base station or, while that is in quarantine, the last other mote."""
        if self._base.quarantined:
            self._base = self._by_role(1)[-1]
            self.report(Event(self._base.id, "stand in", "it is the base station from now on"))
        return self._base

    def nodes(self, count: int | None = None) -> list[Mote]:
        """The first `count` usable nodes, with spares in place of those in quarantine."""
        base = self.base
        motes = [mote for mote in self._by_role(0) if mote is not base]
        del motes[len(self.testbed.nodes) :]
        if count is not None and count > len(motes):
            raise RackError(self._shortage(count, len(motes)))
        return motes[:count]

    def _by_role(self, at_least: int) -> list[Mote]:
        entries = (*self.testbed.nodes, *self.testbed.spares)
        motes = [self.motes[entry.id] for entry in entries if not self.motes[entry.id].quarantined]
        if len(motes) < at_least:
            raise RackError(self._shortage(at_least, len(motes)))
        return motes

    def _shortage(self, wanted: int, left: int) -> str:
        lost = [f"\n  {m}: {m.quarantined}" for m in self.motes.values() if m.quarantined]
        start = f"this needs {wanted} nodes, and {self.testbed.name} has {left}"
        if lost:
            return f"{start} left. In quarantine:{''.join(lost)}"
        return f"{start}; add motes, or choose smaller cells with --testbed-nodes"

    def bring_up(self, force_flash: bool = False) -> None:
        """Get every mote running the image, or into quarantine."""
        self._identify(self.usable, BRIEF)
        self._check_places()
        if self._images and self.hardware.can_flash:
            self._flash([m for m in self.usable if force_flash or not self._runs_image(m)])
        for mote in self.usable:
            if mote.hello is None:
                self.recover(mote)
        self._check_places()
        self._check_firmware()

    def renew(self, label: str) -> bool:
        """Make what follows independent of what ran before, where the rack allows it."""
        spent = self.seconds
        if not self.hardware.renew(label):
            return False
        self._seconds_before = spent
        self.lines.discard()
        for mote in self.usable:
            mote.forget()
        for mote in self._identify(self.usable):
            self.recover(mote)
        return True

    def answers(self, mote: Mote) -> bool:
        return not self._identify([mote])

    def recover(self, mote: Mote) -> bool:
        """Take ever harder steps until a silent mote answers, or put it in quarantine."""
        causes = [identity.why_silent(mote, self.hardware)]
        self.report(Event(mote.id, "retry", causes[0]))
        link_is_down = self.hardware.link_problem(mote.id)
        if not self._identify([mote], _PORT_RETURN if link_is_down else PATIENT):
            return self._recovered(mote, "retry")
        steps = {"reset": self.hardware.reset, "power cycle": self.hardware.power_cycle}
        for step, take in steps.items():
            boots = self._boots()
            try:
                if not take(mote.id):
                    continue
            except RackError as error:
                self.report(Event(mote.id, step, f"failed: {error}"))
                causes.append(f"{step} failed: {error}")
                continue
            self.report(Event(mote.id, step, "done"))
            silent = self._identify([mote], PATIENT)
            if silent and self.hardware.link_problem(mote.id):
                silent = self._identify([mote], _PORT_RETURN)
            if not silent:
                return self._recovered(mote, step)
            self._check_boots(boots, [mote], step)
        causes[0] = identity.why_silent(mote, self.hardware)
        self.quarantine(mote, "; ".join(causes))
        return False

    def quarantine(self, mote: Mote, reason: str) -> None:
        mote.quarantined = reason
        self.report(Event(mote.id, "quarantine", reason))
        # It may still hear us, and must not fire among the others.
        self.lines.ask({mote: commands.configure(Settings(mote.id, Role.OFF))}, BRIEF[:1])

    def _recovered(self, mote: Mote, step: str) -> bool:
        self.report(Event(mote.id, "recovered", f"it answers after a {step}"))
        return True

    def _identify(self, motes: Iterable[Mote], waits: Iterable[float] = PATIENT) -> list[Mote]:
        return self.lines.ask(dict.fromkeys(motes, commands.IDENTIFY), waits)

    def _runs_image(self, mote: Mote) -> bool:
        return identity.runs(mote, self._images[mote.id])

    def _boots(self) -> dict[Mote, int]:
        return {mote: mote.tally["boots"] for mote in self.usable}

    def _flash(self, motes: list[Mote]) -> None:
        if not motes:
            return
        boots = self._boots()
        failures = self.hardware.flash({mote.id: self._images[mote.id] for mote in motes})
        if failures:
            for number, cause in failures.items():
                self.report(Event(number, "retry", f"flashing failed: {cause}"))
            failures = self.hardware.flash({number: self._images[number] for number in failures})
        flashed = [mote for mote in motes if mote.id not in failures]
        for mote in motes:
            mote.forget()
            if mote.id in failures:
                self.quarantine(mote, f"flashing failed: {failures[mote.id]}")
            else:
                self.report(Event(mote.id, "flash", f"{self._images[mote.id].name}, verified"))
        self._identify(flashed)
        self._check_boots(boots, motes, "flash")
        links_are_up = not any(self.hardware.link_problem(mote.id) for mote in flashed)
        if len(flashed) > 1 and links_are_up and not any(mote.hello for mote in self.usable):
            raise FirmwareError(
                f"{self._images[flashed[0].id].name} was written and verified on "
                f"{names(flashed)}, but none announced itself or answers. Check its start-up "
                "(PSSR, clocks, pin functions, 115200 baud on STUART) against docs/protocol.md"
            )

    def _check_boots(self, before: dict[Mote, int], touched: list[Mote], step: str) -> None:
        """A mote that boots when another one is reset shows that cables are crossed."""
        others = [m for m, n in before.items() if m.tally["boots"] > n and m not in touched]
        unmoved = [mote for mote in touched if mote.tally["boots"] == before[mote]]
        if others and unmoved:
            raise RackError(
                f"the {step} of {names(unmoved)} restarted {names(others)} instead: their "
                "cables or ids are swapped. `desync-hil discover` pairs them afresh"
            )

    def _check_places(self) -> None:
        motes = list(self.motes.values())
        if problems := [text for mote in motes if (text := identity.misplaced(mote, motes))]:
            raise RackError("\n".join(problems))

    def _check_firmware(self) -> None:
        """What is wrong with every mote is the firmware's fault; with some, the rack's."""
        for find in (identity.wrong_protocol, self._wrong_build, identity.hardware_fault):
            motes = self.usable
            found = {mote: problem for mote in motes if (problem := find(mote))}
            if len(found) == len(motes) > 1 and self.hardware.can_flash:
                raise FirmwareError(f"on every mote, as on {motes[0]}: {found[motes[0]]}")
            for mote, problem in found.items():
                self.quarantine(mote, problem)
        if len(self.usable) < 3:
            raise RackError(self._shortage(2, max(0, len(self.usable) - 1)))

    def _wrong_build(self, mote: Mote) -> str | None:
        assert mote.hello
        build = mote.hello.build_id
        if not self._images:
            builds = [other.hello.build_id for other in self.usable if other.hello]
            common = max(builds, key=builds.count)
            cure = f"most motes run {common:08x}; flash them all alike"
            return None if build == common else f"it runs build {build:08x}, while {cure}"
        if self._runs_image(mote):
            return None
        image = self._images[mote.id]
        cure = "" if self.hardware.can_flash else "; this testbed has no flasher, so flash it first"
        return f"it announces build {build:08x}, not {image.build_id:08x} ({image.name}){cure}"


def names(motes: Iterable[Mote | int]) -> str:
    """`mote 3` or `motes 3, 5, 8`."""
    ids = [str(mote if isinstance(mote, int) else mote.id) for mote in motes]
    return f"mote{'s' * (len(ids) != 1)} {', '.join(ids)}"
