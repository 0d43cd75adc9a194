"""From whatever the motes hold to the firmware under test, and whose fault it is if that fails."""

from collections.abc import Callable

from desync_hil.blame.signs import Sign, Suspicion
from desync_hil.errors import InputError, RackError
from desync_hil.rack import flashing, identity, recovery
from desync_hil.rack.events import Problem, Step, by_cause, names
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.image import Image
from desync_hil.rack.lines import BRIEF
from desync_hil.rack.mote import Mote, suspect

_CAUSES_SHOWN = 3
_OWN_PROTOCOL = (
    "If it has a protocol of its own, leave out --testbed-firmware, and test it with "
    "rack.flash() and rack.observe() instead (docs/guide/own-firmware.md)"
)


def bring_up(fleet: Fleet, force_flash: bool = False) -> None:
    """Get every mote running the image, or into quarantine."""
    _BringUp(fleet, fleet.image).run(force_flash)


class _BringUp:
    def __init__(self, fleet: Fleet, image: Image | None) -> None:
        self._fleet = fleet
        self._backend = fleet.backend
        # A base station that has been lent the shipped firmware keeps it.
        self._images = {
            mote: image.for_mote(mote.id) if mote.other_image is None else shipped_image()
            for mote in fleet.usable
            if image
        }
        self._verifies = flashing.verifies(fleet)

    def run(self, force_flash: bool) -> None:
        fleet = self._fleet
        require_ports(fleet)
        missing = fleet.unlinked(fleet.usable)
        recovery.recover(fleet, missing, fleet.unlinked)
        silent = fleet.silent(fleet.usable, BRIEF)
        fleet.check_places()
        if self._images and self._backend.can_flash:
            lines_work = fleet.trust.has_sound_boards or len(silent) < len(fleet.usable)
            due = [m for m in fleet.usable if force_flash or m in silent or not self._runs(m)]
            has_stayed_up = fleet.watch_links()
            silent = self._flash({mote: self._images[mote] for mote in due})
            if len(silent) == len(fleet.usable) > 1 and all(map(has_stayed_up, silent)):
                raise self._why_all_silent(lines_work)
        recovery.recover(fleet, silent)
        fleet.check_places()
        self._set_aside(identity.wrong_protocol, self._verifies or not self._images)
        crossed = any(map(self._owner, fleet.usable))
        self._set_aside(self._wrong_build, self._verifies and not crossed)
        self._set_aside(identity.hardware_fault, True)
        fleet.nodes(min(2, len(fleet.testbed.nodes)))

    def _runs(self, mote: Mote) -> bool:
        return identity.runs(mote, self._images[mote])

    def _owner(self, mote: Mote) -> Mote | None:
        """Return the other mote whose image this one runs in place of its own, if there is one."""
        owners = [other for other, image in self._images.items() if identity.runs(mote, image)]
        return owners[0] if owners and mote not in owners else None

    def _flash(self, images: dict[Mote, Image]) -> list[Mote]:
        """Flash these motes, and quarantine those on which that fails. Return the motes that were
        flashed and do not answer.
        """
        fleet = self._fleet
        with recovery.restarting(fleet, list(images), Step.FLASH):
            failures = flashing.write(fleet, images)
            flashed = [mote for mote in images if mote not in failures]
            fleet.lines.listen(0)
            for mote in flashed:  # the old firmware, too, speaks while it is being replaced
                mote.forget_old_firmware()
            silent = fleet.silent(flashed)
        fleet.quarantine({mote: Problem(cause) for mote, cause in failures.items()})
        return silent

    def _why_all_silent(self, lines_work: bool) -> Suspicion | RackError:
        motes = self._fleet.usable
        flashed = f"{self._images[motes[0]].name} was written to {names(motes)}"
        if any(self._runs(mote) for mote in motes):
            return _dead_image(
                motes,
                f"{flashed}, and announces itself but answers no command. Check that it "
                "receives on STUART (PSSR, the pin's function, the interrupt)",
            )
        start_up = "start-up (PSSR, clocks, pin functions, 115200 baud on STUART)"
        if (lines_work and self._verifies) or self._control_answers(motes[0]):
            return _dead_image(
                motes,
                f"{flashed}, but none announced itself or answers, though their lines work. "
                f"Check its {start_up} against docs/reference/protocol.md. {_OWN_PROTOCOL}",
            )
        causes = by_cause({mote: identity.why_silent(mote, self._backend) for mote in motes})
        advice = (
            "Check that each port is the mote's STUART (try the other USB interface), and that "
            f"the flasher works. If they are right, suspect the firmware's {start_up}. "
            + _OWN_PROTOCOL
        )
        return RackError(
            "\n  ".join([f"{flashed}, but nothing shows that their lines work:", *causes, advice])
        )

    def _control_answers(self, mote: Mote) -> bool:
        """Flash the shipped firmware, and return whether the mote then answers.

        Dead firmware and dead lines sound alike, until other firmware speaks on them.
        """
        try:
            control = shipped_image()
        except InputError:
            return False
        if control.data == self._images[mote].data:
            return False
        self._flash({mote: control})
        return identity.runs(mote, control)

    def _set_aside(self, find: Callable[[Mote], str | None], firmware_if_all: bool) -> None:
        """Quarantine the motes in which `find` sees a problem.

        With `firmware_if_all`, a problem that every mote has is put down to the firmware instead.
        """
        motes = self._fleet.usable
        problems = {mote: find(mote) for mote in motes}
        found = {mote: problem for mote, problem in problems.items() if problem}
        if firmware_if_all and len(found) == len(motes) > 1:
            raise _dead_image(motes, f"on every mote, as on {motes[0]}: {found[motes[0]]}")
        self._fleet.quarantine({mote: Problem(cause) for mote, cause in found.items()})

    def _wrong_build(self, mote: Mote) -> str | None:
        assert mote.hello
        build = mote.hello.build_id
        if not self._images:
            builds = [other.hello.build_id for other in self._fleet.usable if other.hello]
            common = max(builds, key=builds.count)
            cure = f"most motes run {common:08x}; flash them all alike"
            return None if build == common else f"it runs build {build:08x}, while {cure}"
        if self._runs(mote):
            return None
        if owner := self._owner(mote):
            return f"it runs the image of {owner}: their cables or ids are swapped"
        image = self._images[mote]
        problem = f"it announces build {build:08x}, not {image.build_id:08x} ({image.name})"
        if not self._backend.can_flash:
            return f"{problem}; this testbed has no flasher, so flash it first"
        if not self._verifies:
            return f"{problem}, though the flasher ended with status 0; try flasher.command by hand"
        return problem


def _dead_image(motes: list[Mote], seen: str) -> Suspicion:
    return suspect(Sign.DEAD_IMAGE, motes, seen)


def require_ports(fleet: Fleet) -> None:
    """Raise at once if there is no rack to speak of."""
    problems = {mote: fleet.backend.link_problem(mote.id) or "" for mote in fleet.motes.values()}
    if not all(problems.values()):
        return
    name, causes = fleet.testbed.name, by_cause(problems)
    if len(causes) > _CAUSES_SHOWN + 1:
        more = len(causes) - _CAUSES_SHOWN
        causes[_CAUSES_SHOWN:] = [f"and {more} more, which `desync-hil doctor` lists"]
    raise RackError(
        "\n  ".join([f"none of the {len(problems)} motes of {name} can be reached:", *causes])
        + "\nTo rehearse with no motes, add --testbed-emulate to pytest or --emulate to "
        "desync-hil.\nTo describe the motes that are attached, run `desync-hil discover`."
    )
