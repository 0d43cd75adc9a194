"""How far a mote gets, in seven stages, each of which rests on those before it.

The first four are read over JTAG, in physical/jtag_stages.py. The last three need only the serial
line, and are tried here.
"""

import enum
from collections.abc import Sequence
from typing import NamedTuple

from desync_hil.rack import identity
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.mote import Mote
from desync_hil.wire import air, commands, ticks
from desync_hil.wire.messages import CurrentSettings, Fault, Heard, Hello
from desync_hil.wire.settings import Role, Settings

_TIMED_SECONDS = 2.0
_RATE_TOLERANCE = 0.01  # a wrong clock source or divider is off by far more
_FRAME_SECONDS = 4.0
_FAULT_FACTS = {Fault.PMIC: "supplies", Fault.NO_RADIO: "radio", Fault.RADIO_CRYSTAL: "crystal"}


class Stage(enum.IntEnum):
    CHAIN = 1
    HALT = 2
    FLASH = 3
    PROGRAM = 4
    SERIAL = 5
    RADIO = 6
    TIMER = 7


class Reading(NamedTuple):
    """What one stage has found. A failure's text ends with its cure."""

    stage: Stage
    text: str
    #: Only a failure has this. It names the row of board-facts.md that may be wrong.
    doubted_fact: str | None = None

    @property
    def has_failed(self) -> bool:
        return self.doubted_fact is not None

    @property
    def title(self) -> str:
        return f"stage {self.stage.value} ({self.stage.name.lower()})"

    def __str__(self) -> str:
        if not self.has_failed:
            return self.text
        return f'{self.text}. See "{self.doubted_fact}" in docs/reference/board-facts.md'


def line_and_radio(fleet: Fleet, mote: Mote, answers: bool, should_boot: bool) -> list[Reading]:
    """Try stages 5 and 6: a mote's serial line, and then its radio.

    `should_boot` says that the mote has been reset while its line was open.
    """
    readings = [_line(fleet, mote, answers, should_boot)]
    if not readings[0].has_failed:
        readings.append(_radio(mote))
    return readings


def _line(fleet: Fleet, mote: Mote, answers: bool, should_boot: bool) -> Reading:
    has_announced = mote.tally["boots"] > 0
    if not answers and has_announced and not fleet.backend.link_problem(mote.id):
        text = "it announces itself, but answers no command; check the line from the host to it"
        return Reading(Stage.SERIAL, text, "uart")
    if not answers:
        return Reading(Stage.SERIAL, *_silence(fleet, mote))
    if problem := identity.wrong_protocol(mote):
        return Reading(Stage.SERIAL, f"{problem}; flash it", "uart")
    if has_announced:
        return Reading(Stage.SERIAL, "it announces itself, and answers a command")
    if should_boot:
        text = (
            "it answers a command, but did not announce itself at its reset; check that its "
            "port and its jtag lead to one board"
        )
        return Reading(Stage.SERIAL, text, "boot")
    return Reading(Stage.SERIAL, "it answers a command")


def _silence(fleet: Fleet, mote: Mote) -> tuple[str, str]:
    """What a line that does not answer has carried, and the fact to doubt."""
    count = mote.noise()["bytes"]
    if problem := fleet.backend.link_problem(mote.id):
        return problem, "port"
    if count:
        return f"{count} bytes came, but {identity.why_silent(mote, fleet.backend)}", "uart"
    text = (
        "nothing comes from its line; check its power, its debug board and its serial cable, "
        "and try the board's other USB interface"
    )
    return text, "port"


def _radio(mote: Mote) -> Reading:
    assert mote.hello
    faults, problem = mote.hello.faults, identity.hardware_fault(mote)
    if problem is None:
        return Reading(Stage.RADIO, "its PMIC and its radio answer")
    fact = next((fact for bit, fact in _FAULT_FACTS.items() if faults & bit), "radio")
    text = f"{problem} (fault bits {faults:#x}); power-cycle it, and then try another board"
    return Reading(Stage.RADIO, text, fact)


class _Clock(NamedTuple):
    """A mote's timer, which it read at some time between two readings of the host's clock."""

    asked: float
    ticks: int
    answered: float


def timers(fleet: Fleet, motes: Sequence[Mote]) -> dict[Mote, Reading]:
    """Try stage 7, the timer, on motes that have passed stage 6. Each sends one frame."""
    first = {mote: _read_clock(fleet, mote) for mote in motes}
    if motes:
        fleet.lines.listen(_TIMED_SECONDS)
    return {mote: _timer(fleet, mote, first[mote]) for mote in motes}


def _read_clock(fleet: Fleet, mote: Mote) -> _Clock | None:
    asked = fleet.backend.now()
    if fleet.silent([mote]) or not isinstance(mote.answer, Hello):
        return None
    return _Clock(asked, mote.answer.clock, fleet.backend.now())


def _timer(fleet: Fleet, mote: Mote, first: _Clock | None) -> Reading:
    before = _read_clock(fleet, mote)
    sfd = _date_a_frame(fleet, mote)
    after = _read_clock(fleet, mote)
    if not (first and before and after):
        return Reading(Stage.TIMER, "it has stopped answering; check its supply", "supplies")

    # A slow host or line only widens this range, and so cannot fail a good timer.
    count = ticks.between(first.ticks, before.ticks)
    slowest = count / (before.answered - first.asked) / ticks.TICKS_PER_SECOND
    fastest = count / (before.asked - first.answered) / ticks.TICKS_PER_SECOND
    megahertz = (slowest + fastest) / 2 * ticks.TICKS_PER_SECOND / 1e6
    rate = f"its timer runs at {megahertz:.2f} MHz"
    if fleet.testbed.stand_in:
        rate += " (not judged, as a stand-in does not keep the host's time)"
    elif slowest > 1 + _RATE_TOLERANCE or fastest < 1 - _RATE_TOLERANCE:
        text = f"{rate} by the host's clock, and not at 3.25; try another board"
        return Reading(Stage.TIMER, text, "timer")

    if sfd is None:
        text = f"{rate}, but it dated no frame of its own; try another radio.channel, or board"
        return Reading(Stage.TIMER, text, "radio")
    if not 0 <= ticks.between(before.ticks, sfd) <= ticks.between(before.ticks, after.ticks):
        text = (
            f"{rate}, but it dates a frame at tick {sfd} that it sent between ticks "
            f"{before.ticks} and {after.ticks}; try another board"
        )
        return Reading(Stage.TIMER, text, "radio")
    return Reading(Stage.TIMER, f"{rate}, and dates a frame that it sends")


def _date_a_frame(fleet: Fleet, mote: Mote) -> int | None:
    """Have the mote send a probe, and return the time that it gives to it."""

    def own_times() -> list[int]:
        heard = [each for each in fleet.lines.waiting(mote) if isinstance(each, Heard)]
        return [each.sfd for each in heard if air.decode(each.frame) == air.Probe(mote.id, 1)]

    radio = fleet.testbed.radio
    node = Settings(mote.id, Role.NODE, channel=radio.channel, power=radio.power)
    fleet.lines.discard(mote)
    fleet.lines.ask({mote: commands.configure(node)})
    if isinstance(mote.answer, CurrentSettings):
        fleet.lines.ask({mote: commands.probe(1)})
        fleet.lines.listen_until(lambda: bool(own_times()), _FRAME_SECONDS)
    fleet.lines.ask({mote: commands.configure(Settings(mote.id, Role.OFF))})
    return next(iter(own_times()), None)
