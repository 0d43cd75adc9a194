"""Gathers the evidence that settles a suspicion. blame/table.py says what it shows."""

from collections.abc import Iterator
from dataclasses import replace

from desync_hil.blame.signs import Suspicion, Whose
from desync_hil.blame.table import REPEATS, Blame, Evidence, Ruling, Verdict, settle
from desync_hil.errors import FatalRackError, NotRun, RackError
from desync_hil.experiment.observation import Observation
from desync_hil.rack.firmware import is_preflashed
from desync_hil.rack.image import Image
from desync_hil.results.records import ControlRecord
from desync_hil.runner.air import Surveyor
from desync_hil.runner.context import Context
from desync_hil.runner.work import Work


class Inquiry:
    """The way from one suspicion to its verdict."""

    def __init__(
        self, context: Context, surveyor: Surveyor, suspicion: Suspicion, is_in_spoilt_air: bool
    ) -> None:
        self._context = context
        self._surveyor = surveyor
        self._suspicion = suspicion
        self._known = Evidence(
            suspicion.sign, suspicion.image, context.options.trust, is_in_spoilt_air
        )
        self._nodes: list[int] = []
        self._repeat = 0

    def at_once(self) -> Verdict:
        """Settle the suspicion by what is known, as a test's own steps cannot be repeated."""
        if not settle(self._known):
            conditions = self._surveyor.as_known()
            self._known = replace(
                self._known,
                can_repeat=False,
                is_complete=True,
                has_air_changed=bool(conditions.watch and conditions.watch.has_changed),
                is_air_poor=self._is_air_poor(),
            )
        ruling = settle(self._known)
        assert ruling
        return self._verdict(ruling, "a test's own steps cannot be repeated")

    def by_repeating(self, work: Work) -> Verdict:
        """Settle the suspicion by surveys and by repeats of the work.

        If the repeats break off, RackError is raised and the suspicion stays open.
        """
        options, images = self._context.options, self._images(work)
        self._nodes = work.nodes
        self._known = replace(
            self._known,
            is_convicted=self._context.run.is_convicted(images),
            has_control=work.suits_control and options.control is not None,
        )
        ruling = settle(self._known)
        if ruling and (self._known.has_no_excuse or self._known.is_convicted):
            return self._verdict(ruling, "")  # the work's own outcome says all
        self._record(work, Verdict(Blame.OPEN, "it has not been repeated yet"))
        steps = self._steps(work)
        try:
            while not ruling:
                self._known = next(steps)
                ruling = settle(self._known)
        except FatalRackError:
            raise
        except (NotRun, RackError, Suspicion) as error:
            why = error.seen if isinstance(error, Suspicion) else error
            verdict = Verdict(Blame.OPEN, f"the repeats of its failure broke off: {why}")
            raise verdict.error(self._suspicion) from None
        verdict = self._verdict(ruling, self._lack(work))
        self._record(work, verdict)
        return verdict

    def _steps(self, work: Work) -> Iterator[Evidence]:
        """Give the evidence after each survey and each repeat.

        A control that passes between the repeats shows that the air was good then. With none, a
        survey has to show that, both between the repeats and after them.
        """
        control = self._context.options.control if self._known.has_control else None
        if control:
            yield self._survey(work)
        for self._repeat in range(1, REPEATS + 1):
            self._context.test.progress(f"repeating a failure, {self._repeat} of {REPEATS}")
            if control:
                yield replace(self._known, has_control_failed=self._control_fails(work, control))
            yield replace(self._known, has_image_passed=not self._image_fails(work))
            is_between = self._repeat == 1 and work.survives_survey
            if not control and (is_between or self._repeat == REPEATS):
                yield self._survey(work)
        yield replace(self._known, is_complete=True)

    def _survey(self, work: Work) -> Evidence:
        if not self._context.options.survey_seconds:
            return self._known
        with work.making_way():
            has_changed = self._surveyor.survey()
        return replace(
            self._known,
            has_air_changed=has_changed,
            is_air_poor=self._is_air_poor(),
            has_control_failed=self._surveyor.has_control_failed,
        )

    def _control_fails(self, work: Work, control: Image) -> bool:
        try:
            return work.fails_again(control, 2 * self._repeat - 1)
        except FatalRackError:
            raise
        except (Suspicion, RackError):
            return True

    def _image_fails(self, work: Work) -> bool:
        try:
            return work.fails_again(None, 2 * self._repeat)
        except Suspicion as again:
            if again.image is Whose.CONTROL:  # which the base station has been lent
                raise
            return True

    def _motes(self) -> list[int]:
        """Return the motes whose links matter. Those of nodes that the work left out are
        no excuse.
        """
        fleet = self._surveyor.as_known().fleet
        if self._nodes:
            return [*self._nodes, fleet.base.id]
        return [mote.id for mote in fleet.motes.values() if not mote.quarantined]

    def _is_air_poor(self) -> bool:
        conditions = self._surveyor.as_last_seen()
        return bool(conditions.watch) and conditions.air.is_poor(self._motes())

    def _images(self, work: Work) -> tuple[str, ...]:
        if self._suspicion.image is Whose.TEST and isinstance(work.subject, Observation):
            return work.subject.images
        return self._context.options.image_ids

    def _lack(self, work: Work) -> str:
        """Say why there is no control."""
        options = self._context.options
        if not work.suits_control:
            why = "no control speaks this firmware's protocol"
        elif is_preflashed(options.testbed, options.emulate):
            why = "the testbed has no flasher for a control"
        else:
            why = "the image is itself the control, which --testbed-control can change"
        return f"it failed {REPEATS} more times, but {why}"

    def _verdict(self, ruling: Ruling, lack: str) -> Verdict:
        options = self._context.options
        unseen = "the air, which is not surveyed"
        if options.survey_seconds:
            unseen = "air that a new survey does not show"
        fields = {"lack": lack, "unseen": unseen, "repeat": self._repeat}
        fields["control"] = options.control.name if options.control else ""
        if self._known.is_about_the_air:
            fields["trouble"] = self._surveyor.as_last_seen().advice(self._motes())
        return Verdict(ruling.blame, ruling.reason.format(**fields))

    def _record(self, work: Work, verdict: Verdict) -> None:
        suspicion = self._suspicion
        record = ControlRecord(
            id=str(work.subject),
            blame=verdict.blame,
            reason=verdict.reason,
            seen=suspicion.seen,
            motes=suspicion.motes,
            images=self._images(work),
        )
        self._context.recorder.write(record)
