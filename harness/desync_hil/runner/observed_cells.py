"""The work on a cell that a test observes from the air."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

from desync_hil.blame.signs import Sign, Suspicion, Trust
from desync_hil.errors import BrokenLink, FirmwareError, InputError, NotRun
from desync_hil.experiment.air_ids import Roll, RollCall, Switches
from desync_hil.experiment.air_mixer import AirMixer
from desync_hil.experiment.air_reader import AirReader, FireFunction
from desync_hil.experiment.air_trials import AirTrials
from desync_hil.experiment.listener import AirEvent
from desync_hil.experiment.observation import Observation
from desync_hil.experiment.result import Result
from desync_hil.experiment.soak import Soak
from desync_hil.experiment.trial import Trial
from desync_hil.model import forecast
from desync_hil.model.cell import AirNoise
from desync_hil.rack.image import Image
from desync_hil.results.records import SoakRecord
from desync_hil.runner.air import Surveyor
from desync_hil.runner.cells import CellWork
from desync_hil.runner.context import Context
from desync_hil.runner.lease import Lease

T = TypeVar("T")

_MOST_BROKEN_LINKS = 2  # in one cell


class ObservedCell(CellWork):
    subject: Observation
    suits_control = False

    def __init__(
        self,
        context: Context,
        surveyor: Surveyor,
        lease: Lease,
        subject: Observation,
        fire: FireFunction | None,
        mix: Callable[[], object] | None,
        trials: int | None,
    ) -> None:
        super().__init__(context, surveyor, trials)
        self.subject = subject
        self.survives_survey = lease.is_as_flashed
        self.is_in_spoilt_air = lease.has_changed_air
        self._lease = lease
        self._nodes = lease.running_nodes
        self._fire = fire
        self._mix = mix
        self._broken_links = 0
        self._roll: Roll | None = None
        self._is_soaking = False
        self._mixes = context.run.pools.taken[subject]  # that have made a trial
        self._has_restarted = True  # whether the nodes would draw those mixes again

    @property
    def nodes(self) -> list[int]:
        return self._nodes

    def least_seconds(self) -> float:
        return 0  # each trial is afforded, by the noise that only a survey gives

    def making_way(self) -> contextlib.AbstractContextManager[None]:
        self._has_restarted = True
        return self._lease.interrupted()

    def is_done(self) -> bool:
        return super().is_done() and not self._is_soak_due()

    def fails_again(self, control: Image | None, number: int) -> bool:
        noise = self._noise()
        try:
            with self._watching(noise) as trials:
                again = self._afresh(noise, partial(self._next_trial, trials))
                if again._soak and again.verdict != "fail":
                    again = replace(again, _soak=self._soak(trials, again))
                return again.verdict == "fail"
        except InputError:  # the nodes send, but still not as the test says
            return True

    def _take_trials(self) -> None:
        subject, noise, context = self.subject, self._noise(), self._context
        if not subject.is_variant:
            self._surveyor.as_known().require_support(subject.cell, noise, self._nodes)
        with self._watching(noise) as trials:
            while self._needs_trials(subject, self._trials, noise):
                self._keep(self._next_trial(trials), noise)
            if self._is_soak_due():
                if not trials.mixer.has_run:  # a resumed test's nodes may fire only after a mix
                    self._next_trial(trials)
                soak = self._soak(trials, context.run.result(subject, "reference"))
                context.recorder.write(SoakRecord(subject=subject, soak=soak))

    def _is_soak_due(self) -> bool:
        run, subject = self._context.run, self.subject
        if not subject.soak or subject in run.soaks:
            return False
        return run.result(subject, "reference").verdict != "fail"

    def _noise(self) -> AirNoise:
        return self._surveyor.as_known().noise_from_the_air(self.subject.noise, self._nodes)

    @contextlib.contextmanager
    def _watching(self, noise: AirNoise) -> Iterator[AirTrials]:
        subject, lease, context = self.subject, self._lease, self._context
        reader = AirReader(subject, self._nodes, self._fire, context.options.testbed.radio.channel)
        mix = self._restart if subject.restarts else self._mix and self._call_mix
        with lease.observing() as hear:

            def hear_nodes(seconds: float) -> list[AirEvent]:
                events = hear(seconds)
                if self._is_soaking:
                    lease.forget_serial()
                return events

            if not self._roll:
                call = RollCall(subject.cell, self._nodes, lambda s: reader.voices(hear(s)))
                self._roll = self._despite_broken_links(partial(self._take_roll, call))
                lease.own_ids = list(self._roll.motes)
            reader.roll = self._roll
            mixer = AirMixer(
                subject,
                noise,
                self._nodes,
                reader,
                mix,
                hear_nodes,
                context.connection.voided,
                lease.network.rng,
                _id_problem(lease),
            )
            mixer.skip(self._mixes if self._has_restarted else 0)
            self._has_restarted = False
            yield AirTrials(mixer, may_fade=context.options.trust is not Trust.IDEAL)

    def _take_roll(self, call: RollCall) -> Roll:
        lease, switches = self._lease, None
        if lease.may_restart or self.subject.restarts:
            switches = Switches(lease.stop, lease.boot)
        return call.take(switches, _id_problem(lease))

    def _next_trial(self, trials: AirTrials) -> Trial:
        subject, seconds = self.subject, 0.0
        if not subject.is_variant:
            seconds = forecast(subject.cell, trials.noise).trial_cycles * subject.cell.period
        trial = self._despite_broken_links(trials.trial, seconds)
        self._mixes += 1
        return trial

    def _soak(self, trials: AirTrials, so_far: Result) -> Soak:
        """Watch the nodes through the soak. One that is cut short shows nothing, so it begins only
        if the budget has room.
        """
        subject = self.subject

        def has_failed(soak: Soak) -> bool:
            seconds = soak.audit.seconds
            self._context.test.progress(f"{subject}: soak, {seconds:.0f} of {soak.asked:g} s")
            return replace(so_far, _soak=soak).verdict == "fail"

        self._is_soaking = True
        try:
            return self._despite_broken_links(partial(trials.soak, has_failed), subject.soak)
        finally:
            self._is_soaking = False

    def _despite_broken_links(self, step: Callable[[], T], seconds: float = 0) -> T:
        """Take a step of about so many seconds, and take it anew if a node's cable has been out."""
        while True:
            self._context.afford(seconds)
            try:
                found = step()
            except BrokenLink as error:
                self._reconnect(error)
                continue
            self._lease.require_running(self._nodes)
            return found

    def _restart(self) -> None:
        """Start each node at a random moment of one period, or as soon after as the rack can.

        That makes its phase uniform, whatever the firmware adds to it.
        """
        lease, rng, last = self._lease, self._lease.network.rng, 0.0
        moments = sorted((rng.random() * self.subject.cell.period, id) for id in self._nodes)
        if not lease.stop(self._nodes):
            raise NotRun('mix="restart" needs a JTAG adapter or a power switch for every node')
        for moment, id in moments:
            lease.boot([id], after=moment - last)
            last = moment

    def _call_mix(self) -> None:
        """Call the test's `mix`, and turn its failure into a suspicion: an answer that it waits for
        in vain may have been lost in the air.
        """
        assert self._mix
        try:
            self._mix()
        except FirmwareError as error:
            raise Suspicion(Sign.WRONG_ANSWER, self.subject.whose, str(error)) from None

    def _reconnect(self, error: BrokenLink) -> None:
        self._broken_links += 1
        if self._broken_links > _MOST_BROKEN_LINKS:
            raise error
        self._context.connection.voided(f"{self.subject.cell}: {error}")
        self._lease.reconnect()


def _id_problem(lease: Lease) -> str:
    """Say why the flashed nodes may all have one id. It is empty if each was given its own."""
    for image, motes in Counter(lease.images.values()).items():
        if motes > 1 and not image.takes_an_id:
            return (
                f"{image.name} has no symbol TOS_NODE_ID or TOS_LOCAL_ADDRESS, so the motes could "
                "not be given their ids. Flash the ELF file, and do not strip it."
            )
    return ""
