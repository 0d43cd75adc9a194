"""What every kind of work has in common, and the simplest kind, which is a check."""

import abc
import contextlib
import itertools
from dataclasses import replace

from desync_hil.analysis.measurement import Measurement
from desync_hil.blame.signs import Suspicion
from desync_hil.checks import CHECKS, suspicion_of
from desync_hil.checks import Context as CheckContext
from desync_hil.experiment.conditions import Conditions
from desync_hil.rack.image import Image
from desync_hil.results.records import Subject
from desync_hil.runner import cost
from desync_hil.runner.air import Surveyor
from desync_hil.runner.context import Context


class Work(abc.ABC):
    """A check or a cell. It sees what is wrong, and leaves to others whose fault that is."""

    subject: Subject
    #: Whether a control image can do this work too.
    suits_control = True
    #: Whether the work can go on after its motes have been taken away for a survey.
    survives_survey = True
    #: Whether the test has spoilt the air on purpose, so that the air is no excuse.
    is_in_spoilt_air = False

    def __init__(self, context: Context, surveyor: Surveyor) -> None:
        self._context = context
        self._surveyor = surveyor

    @abc.abstractmethod
    def is_done(self) -> bool:
        """Whether the journal already has all that is asked for."""

    @abc.abstractmethod
    def least_seconds(self) -> float:
        """Return the rack time without which it is of no use to begin."""

    @abc.abstractmethod
    def run(self) -> Suspicion | None:
        """Do the work. It returns a suspicion about its result, and raises one if it breaks off."""

    @abc.abstractmethod
    def fails_again(self, control: Image | None, number: int) -> bool:
        """Do the work once more, on the control if one is given, and journal no result."""

    def record(self, is_dismissed: bool) -> None:  # noqa: B027 (a cell records as it goes)
        """Journal what run() has found, once any suspicion about that is settled."""

    @property
    def nodes(self) -> list[int]:
        """The ids of the nodes that the work uses. It is empty if it may use any."""
        return []

    def making_way(self) -> contextlib.AbstractContextManager[None]:
        """Hand the motes over for a survey."""
        return contextlib.nullcontext()


class CheckWork(Work):
    subject: str

    def __init__(self, context: Context, surveyor: Surveyor, name: str) -> None:
        super().__init__(context, surveyor)
        self.subject = name
        self._measurements: list[Measurement] = []

    def is_done(self) -> bool:
        stored = self._context.run.measurements.get(self.subject)
        return stored is not None and not any(each.verdict == "error" for each in stored)

    def least_seconds(self) -> float:
        return cost.check_seconds(self.subject, self._context.options)

    def run(self) -> Suspicion | None:
        self._measurements, suspicion = self._measure(self._surveyor.conditions())
        return suspicion

    def record(self, is_dismissed: bool) -> None:
        measurements = self._measurements
        if is_dismissed:
            measurements = [_as_error(each) for each in measurements]
        self._context.recorder.check(self.subject, measurements, None)

    def fails_again(self, control: Image | None, number: int) -> bool:
        """Run the check again, and return whether a measurement that failed before fails again.

        If the check had broken off with no measurements, any failure counts.
        """
        again, _ = self._measure(self._surveyor.as_known(), control, number)
        failed = {each.name for each in self._measurements if each.verdict == "fail"}
        # An error of the rack clears no room, and convicts no image.
        bad = ("fail", "error") if control else ("fail",)
        return any(each.verdict in bad for each in again if each.name in failed or not failed)

    def _measure(
        self, conditions: Conditions, control: Image | None = None, repeat: int = 0
    ) -> tuple[list[Measurement], Suspicion | None]:
        context, name, options = self._context, self.subject, self._context.options
        context.afford(self.least_seconds())
        context.test.expect(cost.longest_seconds(name, options))
        with context.connection.working(name, control=control, repeat=repeat) as triage:
            given = CheckContext(
                triage, conditions, context.recorder.links, options.required, self._failed_before()
            )
            measurements = CHECKS[name].run(given)
            return measurements, suspicion_of(given, measurements)

    def _failed_before(self) -> str | None:
        run = self._context.run
        for name in itertools.takewhile(lambda name: name != self.subject, CHECKS):
            measurements = run.measurements.get(name, ())
            if run.failure_of(name) or any(each.verdict == "fail" for each in measurements):
                return name
        return None


def _as_error(measurement: Measurement) -> Measurement:
    """Turn a failed measurement into an error of the rack, without its hint about the firmware."""
    if measurement.verdict != "fail":
        return measurement
    return replace(measurement, of_rack=True, hint="", requirements=())
