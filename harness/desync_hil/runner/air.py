"""The one owner of what the run believes about the air.

Firmware that drops or delays frames looks like a bad room, and must not earn a wider model. So the
air is surveyed on the control wherever there is one. A survey can also fall into a passing
disturbance, so one that finds worse air is made twice, and the better result counts.

There is a survey at the start of a session, whenever the trials' logs call for one, before a cell
is refused, before firmware is blamed, and at the end if something has passed in bad air. The
figures are replaced only if it shows other air, as trials in different air cannot be pooled.
"""

import math
from dataclasses import asdict, replace

from desync_hil.analysis.air_watch import AirWatch
from desync_hil.analysis.rack_air import RackAir, is_much_worse
from desync_hil.analysis.survey import Survey
from desync_hil.blame.signs import Suspicion, Whose
from desync_hil.blame.table import is_proof
from desync_hil.errors import FatalRackError, RackError
from desync_hil.experiment.conditions import Conditions
from desync_hil.experiment.survey import survey_air
from desync_hil.results.records import AirRecord
from desync_hil.runner.context import Context

# Cells that are refused within this time of each other share one new survey.
_SECONDS_BETWEEN_APPEALS = 600.0


class Surveyor:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._testbed = context.options.testbed
        self._seconds = context.options.survey_seconds
        self._stated = RackAir.stated(self._testbed)
        self._measured = context.run.air(self._testbed.name)
        self._worst_of_late: RackAir | None = None  # in the latest survey's one or two looks
        self._watch = AirWatch()
        self._surveys = 0
        self._appealed_at = -math.inf
        #: Whether the control was unable to make the latest survey.
        self.has_control_failed = False
        #: The rack time at which the rack was up and surveyed, and the first work could begin.
        self.ready_at: float | None = None

    @property
    def is_due(self) -> bool:
        if not self._seconds:
            return False
        if not self._surveys:
            return True
        # Once the firmware is known to be wrong, its logs say nothing of the air.
        is_convicted = self._context.run.is_convicted(self._context.options.image_ids)
        return self._watch.has_changed and not is_convicted

    @property
    def harm(self) -> float | None:
        """How much the air harms the motes in use. It is None if the air was never surveyed."""
        return self._harm_of(self._measured) if self._measured else None

    def conditions(self, nodes: int | None = None) -> Conditions:
        """Survey the air if that is due, and choose the base station for so many nodes, by default
        for all. Call it only between two pieces of work.
        """
        if self.is_due:
            self.survey()
        conditions = self._adopt(base_for=len(self._testbed.nodes) if nodes is None else nodes)
        if self.ready_at is None:
            self.ready_at = self._context.recorder.rack_seconds()
        return conditions

    def as_known(self) -> Conditions:
        """Return the figures as they stand, with no survey and no change of the base station."""
        return self._adopt(base_for=None)

    def _adopt(self, base_for: int | None) -> Conditions:
        network = self._context.connection.ready().network
        air = self._measured or self._stated
        network.adopt(air, base_for)
        watch = self._watch if self._measured else None
        return Conditions(network.fleet, self._testbed.noise.sigma_ms, air, watch)

    def as_last_seen(self) -> Conditions:
        """Return the worst that the latest survey has seen, even if that changed no figure."""
        known = self.as_known()
        return replace(known, air=self._worst_of_late or known.air)

    @property
    def may_appeal(self) -> bool:
        """Whether a cell that is refused in this air has a right to a new survey."""
        waited = self._context.recorder.rack_seconds() - self._appealed_at
        return bool(self._seconds) and waited > _SECONDS_BETWEEN_APPEALS

    def appeal(self) -> None:
        self.survey()
        self._appealed_at = self._context.recorder.rack_seconds()

    def review_passes(self) -> None:
        """Survey once more if something has passed in bad air, which may have been passing."""
        stated = self._harm_of(self._stated)
        if self._context.run.passed_in_worse_air(self._testbed.name, stated):
            self.survey()

    def survey(self) -> bool:
        """Survey the air, and return whether it is other than it was believed to be."""
        if not self._seconds:
            return False
        known = self._measured
        looks = self._look()
        self._surveys += 1
        if known:
            has_changed = any(look.differs_from(known) for look in looks)
        else:
            has_changed = any(look.is_worse_than(self._stated) for look in looks)
        self._watch.start_afresh(was_right=has_changed)
        if looks:
            airs = [look.estimate() for look in looks]
            self._worst_of_late = max(airs, key=self._harm_of)
            survey, air = looks[-1], airs[-1]
            if survey.differs_from(airs[0]) and self._harm_of(airs[0]) <= self._harm_of(air):
                survey, air = looks[0], airs[0]
            # A short survey can prove little, but one unlucky figure must not stay for good.
            is_far_better = known and is_much_worse(self._harm_of(known), self._harm_of(air))
            if not known or is_far_better or survey.differs_from(known):
                self._believe(survey, air)
        return has_changed

    def _believe(self, survey: Survey, air: RackAir) -> None:
        self._measured = air
        by_control = self._context.options.control is not None
        is_worse = survey.is_worse_than(self._stated)
        if not by_control:  # a short survey proves little, but its figures widen the model
            is_worse |= is_much_worse(self._harm_of(air), self._harm_of(self._stated))
        self._context.recorder.links(survey)
        record = AirRecord(
            **asdict(air),
            foreign_rate=round(survey.foreign_rate, 2),
            is_worse_than_stated=is_worse,
            by_control=by_control,
            harm=self.harm,
        )
        self._context.recorder.write(record)

    def _harm_of(self, air: RackAir) -> float:
        testbed, base = self._testbed, self._testbed.base.id
        others = air.ranked([mote.id for mote in (*testbed.nodes, *testbed.spares)], base)
        return round(air.harm([base, *others[: len(testbed.nodes)]]), 5)

    def _look(self) -> list[Survey]:
        """Return one survey, two if the first finds worse air, or none if the image cannot."""
        context, control = self._context, self._context.options.control
        context.connection.ready().network.fleet.nodes()
        context.afford(self._seconds)
        looks: list[Survey] = []
        try:
            with context.connection.working(f"survey {self._surveys}", control=control):
                looks.append(self._look_once())
                if looks[0].is_worse_than(self._measured or self._stated):
                    context.afford(self._seconds)
                    looks.append(self._look_once())
        except Suspicion as suspicion:
            # Otherwise the checks say what is wrong with the firmware.
            is_firmwares = suspicion.image is not Whose.CONTROL
            if is_firmwares and is_proof(suspicion.sign, context.options.trust):
                raise
        except RackError as error:
            if not control or isinstance(error, FatalRackError):
                raise
        looks = [look for look in looks if look.waits.tries]
        self.has_control_failed = bool(control and not looks)
        if control and not looks:
            context.warn(
                f"the control, {control.name}, could not survey the air, so the figures were not "
                "renewed. Run `desync-hil doctor`, or name another with --testbed-control"
            )
        return looks

    def _look_once(self) -> Survey:
        test, triage = self._context.test, self._context.connection.ready()
        network = triage.network
        test.expect(self._seconds)
        test.progress("surveying the air")

        def look() -> Survey:
            network.fleet.nodes()  # which raises if too few are left
            return survey_air(network, network.fleet.usable_but_base, self._seconds)

        return triage.attempt(look)
