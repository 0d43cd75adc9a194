"""Runs one acceptance check, and has a failure confirmed where the rack could have caused it."""

from dataclasses import replace

from desync_hil.analysis.measurement import Measurement
from desync_hil.checks import CHECKS, Context
from desync_hil.errors import FirmwareError, ProvenFault, RackError
from desync_hil.rack.image import Image
from desync_hil.runner import cost
from desync_hil.runner.budget import Budget
from desync_hil.runner.connection import Connection
from desync_hil.runner.control import Control
from desync_hil.runner.options import Options
from desync_hil.runner.surveyor import Surveyor


class Checker:
    def __init__(
        self,
        options: Options,
        budget: Budget,
        connection: Connection,
        surveyor: Surveyor,
        control: Control,
    ) -> None:
        self._options = options
        self._budget = budget
        self._connection = connection
        self._surveyor = surveyor
        self._control = control

    def check(self, name: str) -> None:
        """Its measurements go to the journal."""
        self._budget.afford(cost.check_seconds(name, self._options))
        self._surveyor.conditions()  # what fails in bringing the rack up is not this check's
        try:
            measurements, is_proven = self._run(name)
        except ProvenFault:
            raise
        except FirmwareError as error:
            self._confirm(name, str(error).partition("\n")[0], set())
            raise
        failed = [each for each in measurements if each.verdict == "fail"]
        if failed and not is_proven:
            seen = replace(failed[0], hint="", requirements=()).explain()
            try:
                self._confirm(name, seen, {each.name for each in failed})
            except RackError:
                as_errors = [replace(m, of_rack=True) if m in failed else m for m in measurements]
                self._budget.recorder.check(name, as_errors, None)
                raise
        self._budget.recorder.check(name, measurements, None)

    def _run(
        self, name: str, control: Image | None = None, repeat: int = 0
    ) -> tuple[list[Measurement], bool]:
        """Also returns whether a fault was seen inside a mote, which no room can cause."""
        budget, options = self._budget, self._options
        budget.afford(cost.check_seconds(name, options))
        conditions = self._surveyor.conditions()
        budget.running_test.expect(cost.longest_seconds(name, options))
        with self._connection.working(name, control=control, repeat=repeat) as triage:
            context = Context(triage, conditions, budget.recorder.links, options.required)
            measurements = CHECKS[name].run(context)
            inside = context.sanitizer.measurements() if self._control.is_needed else []
        return measurements, any(each.verdict == "fail" for each in inside)

    def _confirm(self, name: str, seen: str, failed: set[str]) -> None:
        """`failed` names the measurements that failed. It is empty if the check broke off."""

        def repeat(control: Image | None, number: int) -> bool:
            measurements, _ = self._run(name, control, number)
            again = {each.name for each in measurements if each.verdict != "pass"}
            return bool(again & failed if failed else again)

        self._control.confirm(name, seen, repeat)
