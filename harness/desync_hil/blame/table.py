"""All the rules by which firmware is blamed, as two tables.

Firmware is blamed only once the rack is ruled out. That takes two steps.

First, signs are counted. Most things that go wrong only spoil one try, and the work is tried again.
`LIMITS` says how often a sign has to be seen before more is done, and what. That depends on the
rack: an ideal one has no bad cable, so there one stall says as much as three do on a real one.

Second, a suspicion is settled. The runner gathers `Evidence` step by step, from surveys of the air
and from repeats of the work, and shows it to `settle()` after each step. The first of the `RULINGS`
that holds gives the outcome, and `Verdict.error()` makes the only exception that convicts an image.

The repeats take turns between a control image, which is known to be good, and the suspect. If a
room alone makes a try fail with the chance p, then the control passes and the suspect fails with
p(1 − p), which is 1/4 at most. So four such pairs come by chance at most once in 256.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from desync_hil.blame.signs import Sign, Suspicion, Trust, Whose
from desync_hil.errors import FirmwareError, RackError

#: How many more times an image has to fail before it is blamed.
REPEATS = 4
#: On a real rack, so many hangs prove nothing about their cause, but the run cannot pass.
HANGS_THAT_SPOIL_A_RUN = 2


class Then(enum.Enum):
    """What is done about a sign. The values are the words of the manual's table."""

    RETRY = "try again"
    QUARANTINE = "quarantine"
    SUSPECT = "suspect"
    FIRMWARE = "firmware"  # a suspicion that needs no more evidence
    RACK = "rack"


class Limit(NamedTuple):
    """What is done once a sign has been seen so many times, on at least so many boards."""

    times: int
    then: Then
    boards: int = 0


class Limits(NamedTuple):
    """One sign's limits on each kind of rack. Of several, the first that is reached applies."""

    ideal: tuple[Limit, ...]
    sound: tuple[Limit, ...]
    real: tuple[Limit, ...]

    def on(self, trust: Trust) -> tuple[Limit, ...]:
        return {Trust.IDEAL: self.ideal, Trust.SOUND: self.sound, Trust.REAL: self.real}[trust]


def _at(times: int, then: Then, boards: int = 0) -> tuple[Limit, ...]:
    return (Limit(times, then, boards),)


def _anywhere(times: int, then: Then) -> Limits:
    return Limits(_at(times, then), _at(times, then), _at(times, then))


_PROOF = _at(1, Then.FIRMWARE)
_ON_TWO_BASES = _at(5, Then.SUSPECT, boards=2)
_THREE_STRIKES = _at(3, Then.QUARANTINE)

#: Crashes and hangs are counted over the whole run, and the rest over one piece of work.
LIMITS = {
    Sign.CRASH: Limits(_PROOF, _PROOF, _at(3, Then.FIRMWARE)),
    Sign.HANG: Limits(_PROOF, _PROOF, _at(3, Then.FIRMWARE, boards=2) + _THREE_STRIKES),
    Sign.UNASKED_BOOT: Limits(_PROOF, _PROOF, ()),
    Sign.STALL: Limits(_PROOF, _PROOF, ()),
    Sign.IGNORED_COMMAND: Limits(_PROOF, _PROOF, _at(3, Then.SUSPECT)),
    Sign.DEAF_BASE: Limits(_at(3, Then.SUSPECT), _ON_TWO_BASES, _ON_TWO_BASES),
    # Firmware that drops frames misses mixes too, so only probes can show a bad antenna.
    Sign.MISSED_MIX: Limits(_at(3, Then.SUSPECT), (), ()),
    Sign.SPOILT_TRY: Limits(_at(3, Then.SUSPECT), _THREE_STRIKES, _THREE_STRIKES),
    Sign.UNFIT_MOTE: Limits(_at(1, Then.SUSPECT), _at(1, Then.QUARANTINE), _at(1, Then.QUARANTINE)),
    Sign.STRANGER: Limits(_at(3, Then.SUSPECT), _at(3, Then.SUSPECT), _at(3, Then.RACK)),
    Sign.NO_RADIO: _anywhere(2, Then.SUSPECT),
    # In good air about 1 mix in 50 is lost, so this many in a row are no accident.
    Sign.FAILED_MIX: _anywhere(8, Then.SUSPECT),
    Sign.VOID_TRY: _anywhere(31, Then.RACK),
    Sign.DEAD_IMAGE: _anywhere(1, Then.FIRMWARE),
    Sign.INNER_FAULT: _anywhere(1, Then.FIRMWARE),
    Sign.WRONG_ANSWER: _anywhere(1, Then.SUSPECT),
    Sign.STOPPED_NODE: _anywhere(1, Then.SUSPECT),
    Sign.BROKEN_LIMIT: _anywhere(1, Then.SUSPECT),
    Sign.OUTSIDE_MODEL: _anywhere(1, Then.SUSPECT),
}
#: A jammed channel gives these signs, however good the firmware is.
_OF_DEAD_AIR = (Sign.DEAF_BASE, Sign.NO_RADIO, Sign.FAILED_MIX)


def response(sign: Sign, trust: Trust, times: int = 1, boards: int = 1) -> Then:
    """Say what to do about a sign that has now been seen so many times, on so many boards."""
    for limit in LIMITS[sign].on(trust):
        if times >= limit.times and boards >= limit.boards:
            return limit.then
    return Then.RETRY


def is_proof(sign: Sign, trust: Trust) -> bool:
    """Whether a suspicion with this sign needs no more evidence, as no room could cause it."""
    return any(limit.then is Then.FIRMWARE for limit in LIMITS[sign].on(trust))


class Blame(enum.StrEnum):
    """What became of a suspicion. The journal stores these values."""

    OPEN = "open"  # it has not been settled
    FIRMWARE = "firmware"
    NO_CONTROL = "firmware, with no control"
    RACK = "rack"
    UNREPEATED = "did not come back"

    @property
    def convicts(self) -> bool:
        return self in (Blame.FIRMWARE, Blame.NO_CONTROL)


@dataclass(frozen=True)
class Evidence:
    """All that is known so far about one suspicion."""

    sign: Sign
    image: Whose
    trust: Trust
    is_in_spoilt_air: bool = False  # by the test itself, through rack.air
    is_convicted: bool = False  # this very image, by an earlier suspicion of the run
    can_repeat: bool = True
    has_control: bool = False
    has_air_changed: bool = False
    is_air_poor: bool = False
    has_control_failed: bool = False
    has_image_passed: bool = False
    is_complete: bool = False  # every repeat and survey has been made

    @property
    def has_no_excuse(self) -> bool:
        """Whether the boards are sound, and the air is mild or just as the test has made it."""
        return self.trust is Trust.IDEAL or self.is_in_spoilt_air

    @property
    def is_about_the_air(self) -> bool:
        """Whether a ruling on this evidence may have to name the worst trouble in the air."""
        return self.has_air_changed or self.is_air_poor or self.has_control_failed


class Ruling(NamedTuple):
    """One way to settle a suspicion. `when` is its condition in the manual's words, and `reason` is
    shown in a run, with its fields filled in by the runner.
    """

    when: str
    holds: Callable[[Evidence], bool]
    blame: Blame
    reason: str


RULINGS = (
    Ruling(
        "It was the control that misbehaved.",
        lambda known: known.image is Whose.CONTROL,
        Blame.RACK,
        "it was a known good image, lent by the harness, that misbehaved. Run `desync-hil doctor`",
    ),
    Ruling(
        "The rack is ideal, the test has itself spoilt the air, or the first table says "
        "`firmware`.",
        lambda known: known.has_no_excuse or is_proof(known.sign, known.trust),
        Blame.FIRMWARE,
        "no fault of the rack explains it",
    ),
    Ruling(
        "This image has already been blamed in the run.",
        lambda known: known.is_convicted,
        Blame.FIRMWARE,
        "the same image has already been blamed",
    ),
    Ruling(
        "The air has changed.",
        lambda known: known.has_air_changed,
        Blame.RACK,
        "the air has changed meanwhile: {trouble}",
    ),
    Ruling(
        "There is no control, and the air is poor.",
        lambda known: known.is_air_poor and not known.has_control,
        Blame.RACK,
        "the air is poor, and there is no control to rule it out: {trouble}",
    ),
    Ruling(
        "No frame gets through, in work that cannot be repeated.",
        lambda known: known.sign in _OF_DEAD_AIR and not known.can_repeat,
        Blame.RACK,
        "a jammed channel would explain it. Run `desync-hil doctor`, and then the checks",
    ),
    Ruling(
        "The control fails too, or cannot survey the air.",
        lambda known: known.has_control_failed,
        Blame.RACK,
        "the control, {control}, fails too. Run `desync-hil doctor`. "
        "The worst in the air: {trouble}",
    ),
    Ruling(
        "The image passes a repeat.",
        lambda known: known.has_image_passed,
        Blame.UNREPEATED,
        f"the failure did not come back in repeat {{repeat}} of {REPEATS}. It may be a passing "
        "disturbance or a rare fault, so run it again",
    ),
    Ruling(
        "The image fails every repeat, and the control passes in between.",
        lambda known: known.is_complete and known.has_control,
        Blame.FIRMWARE,
        f"the image failed {REPEATS} more times, and the control, {{control}}, passed each time "
        "in between",
    ),
    Ruling(
        "There is no control, and the image fails every repeat that can be made.",
        lambda known: known.is_complete,
        Blame.NO_CONTROL,
        "{lack}. Not ruled out: a faulty board, and {unseen}",
    ),
)


def settle(evidence: Evidence) -> Ruling | None:
    """Return the first ruling that holds, or None while more evidence is needed."""
    return next((ruling for ruling in RULINGS if ruling.holds(evidence)), None)


class Verdict(NamedTuple):
    """A ruling on one suspicion, with its reason filled in."""

    blame: Blame
    reason: str

    def error(self, suspicion: Suspicion) -> FirmwareError | RackError:
        """Make the test's failure or error. Only a failure says where to look in the firmware."""
        if self.blame.convicts:
            return FirmwareError(str(suspicion))
        return RackError(
            f"the firmware is not blamed, as {self.reason}\n  It showed as: {suspicion.seen}"
        )


def standing_failure(text: str) -> FirmwareError:
    """Make a failure again that the run has already settled, as no second try may hide it."""
    return FirmwareError(text)
