"""Blames firmware for a failure only once the air and the hardware are ruled out.

The failing work is repeated on the same motes, with a control image and with the image under test
in turn. If a room alone makes a try fail with the chance p, then the control passes and the image
fails with p(1 − p), which is 1/4 at most. So four such pairs come by chance at most once in 256.
"""

from collections.abc import Callable, Sequence

from desync_hil.errors import FirmwareError, RackError
from desync_hil.rack.firmware import is_preflashed
from desync_hil.rack.image import Image
from desync_hil.results.blame import OF_FIRMWARE, Blame
from desync_hil.results.records import ControlRecord
from desync_hil.runner.budget import Budget
from desync_hil.runner.options import Options
from desync_hil.runner.surveyor import Surveyor

PAIRS = 4

#: Does the work again, with this control or else with the image under test, as the repeat of this
#: number. Returns whether it failed, or raises FirmwareError.
Repeat = Callable[[Image | None, int], bool]


class Control:
    def __init__(self, options: Options, budget: Budget, surveyor: Surveyor) -> None:
        self._options = options
        self._budget = budget
        self._surveyor = surveyor

    @property
    def is_needed(self) -> bool:
        """One failure that is the firmware's settles the run, so later ones are not repeated."""
        return not (self._options.is_ideal or self._budget.run.is_at_fault)

    def confirm(
        self, subject: object, seen: str, repeat: Repeat | None, nodes: Sequence[int] = ()
    ) -> None:
        """Raises RackError unless the firmware is to blame. `seen` is the failure, with no hint.

        Work that a control cannot do has no `repeat`. If it has used only some `nodes`, the links
        of the others are no excuse.
        """
        if not self.is_needed:
            return
        write = self._budget.recorder.write
        write(
            ControlRecord(id=str(subject), blame=Blame.OPEN, reason="it has not been repeated yet")
        )
        blame, reason = self._find_blame(repeat, nodes)
        write(ControlRecord(id=str(subject), blame=blame, reason=reason))
        if blame not in OF_FIRMWARE:
            raise RackError(f"the firmware is not blamed, as {reason}\n  It showed as: {seen}")

    def _find_blame(self, repeat: Repeat | None, nodes: Sequence[int]) -> tuple[Blame, str]:
        has_changed = self._surveyor.survey()
        conditions = self._surveyor.conditions(keep_base=True)
        fleet = conditions.fleet
        motes = [*nodes, fleet.base.id] if nodes else [mote.id for mote in fleet.usable]
        trouble = conditions.advice(motes)
        if has_changed:
            return Blame.RACK, f"the air has changed meanwhile: {trouble}"
        control = self._options.control if repeat else None
        if not control and conditions.watch and conditions.air.is_poor(motes):
            return Blame.RACK, f"the air is poor, and there is no control to rule it out: {trouble}"
        if not repeat:
            return Blame.NO_CONTROL, self._not_ruled_out(
                "no control speaks this firmware's protocol"
            )
        for pair in range(1, PAIRS + 1):
            self._budget.running_test.progress(f"repeating a failure, {pair} of {PAIRS}")
            if control and _fails(repeat, control, 2 * pair - 1):
                return Blame.RACK, (
                    f"the control, {control.name}, fails too. Run `desync-hil doctor`. "
                    f"The worst in the air: {trouble}"
                )
            if not _fails(repeat, None, 2 * pair):
                return Blame.UNREPEATED, (
                    f"the failure did not come back in repeat {pair} of {PAIRS}. It may be a "
                    "passing disturbance or a rare fault, so run it again"
                )
        if control:
            return Blame.FIRMWARE, (
                f"the image failed {PAIRS} more times, and the control, {control.name}, passed "
                "each time in between"
            )
        if is_preflashed(self._options.testbed, self._options.emulate):
            lack = "the testbed has no flasher for a control"
        else:
            lack = "the image is itself the control, which --testbed-control can change"
        return Blame.NO_CONTROL, self._not_ruled_out(f"it failed {PAIRS} more times, but {lack}")

    def _not_ruled_out(self, why: str) -> str:
        if self._options.survey_seconds:
            return f"{why}. Not ruled out: a faulty board, and air that a new survey does not show"
        return f"{why}. Not ruled out: a faulty board, and the air, as radio.survey_s is 0"


def _fails(repeat: Repeat, control: Image | None, number: int) -> bool:
    try:
        return repeat(control, number)
    except FirmwareError:
        return True
