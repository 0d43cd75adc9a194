"""Keeps the figures for the air, by which a rack in a real room is judged.

A run starts with a survey on the image under test. Firmware that drops frames looks like a bad
room, so air that is worse than the testbed file states counts only if the control sees it too.
There is another survey whenever the trials' logs call for it, and before firmware is blamed. The
figures are replaced only if it shows other air, as trials in different air cannot be pooled.
"""

from dataclasses import asdict

from desync_hil.analysis.air_watch import AirWatch
from desync_hil.analysis.rack_air import RackAir
from desync_hil.analysis.survey import Survey
from desync_hil.errors import FirmwareError, ProvenFault, RackError
from desync_hil.experiment.conditions import Conditions
from desync_hil.experiment.survey import survey_air
from desync_hil.rack.image import Image
from desync_hil.results.records import AirRecord
from desync_hil.runner.budget import Budget
from desync_hil.runner.connection import Connection
from desync_hil.runner.options import Options


class Surveyor:
    def __init__(self, options: Options, budget: Budget, connection: Connection) -> None:
        self._options = options
        self._budget = budget
        self._connection = connection
        self._seconds = options.survey_seconds
        self._stated = RackAir.stated(options.testbed)
        self._measured = budget.run.air(options.testbed.name)
        self._watch = AirWatch()
        self._surveys = 0

    @property
    def is_due(self) -> bool:
        if not self._seconds:
            return False
        # Once the firmware is known to be wrong, its logs say nothing of the air.
        return not self._surveys or (self._watch.has_changed and not self._budget.run.is_at_fault)

    def conditions(self, keep_base: bool = False) -> Conditions:
        """Brings the rack up, and surveys it if that is due. So call it between pieces of work."""
        if self.is_due:
            self.survey()
        network, testbed = self._connection.ready().network, self._options.testbed
        air = self._measured or self._stated
        network.adopt(air, keep_base)
        watch = self._watch if self._measured else None
        return Conditions(network.fleet, testbed.noise.sigma_ms, air, watch)

    def survey(self) -> bool:
        """Returns whether the air has changed."""
        if not self._seconds:
            return False
        self._connection.ready()
        known, control, by_control = self._measured, self._options.control, False
        survey = self._survey(None)
        is_new = not survey or not known or survey.differs_from(known)
        if control and is_new and (not survey or survey.is_worse_than(self._stated)):
            survey, by_control = self._survey(control), True
            if not survey:
                raise RackError(f"the control, {control.name}, cannot survey the air")
            is_new = not known or survey.differs_from(known)
        if survey and is_new:
            self._measured = survey.estimate()
            self._budget.recorder.links(survey)
            record = AirRecord(
                **asdict(self._measured),
                foreign_rate=round(survey.foreign_rate, 2),
                is_worse_than_stated=survey.is_worse_than(self._stated),
                by_control=by_control,
            )
            self._budget.recorder.write(record)
        has_changed = bool(known and survey and is_new)
        self._surveys += 1
        self._watch.start_afresh(was_right=has_changed)
        return has_changed

    def _survey(self, control: Image | None) -> Survey | None:
        """None if the firmware cannot do it. The checks then say what is wrong with that."""
        self._budget.afford(self._seconds)
        self._budget.running_test.expect(self._seconds)
        self._budget.running_test.progress("surveying the air")
        try:
            with self._connection.working(f"survey {self._surveys}", control=control) as triage:
                fleet, network = triage.network.fleet, triage.network
                survey = triage.attempt(
                    lambda: survey_air(network, fleet.usable_but_base, self._seconds)
                )
        except ProvenFault:
            raise
        except FirmwareError:
            return None
        return survey if survey.waits.tries else None
