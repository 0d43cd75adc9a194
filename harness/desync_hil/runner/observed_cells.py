"""The work on a cell that a test observes from the air."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator

from desync_hil.blame.signs import Sign, Suspicion
from desync_hil.errors import BrokenLink, FirmwareError, InputError
from desync_hil.experiment.air_reader import AirReader, FireFunction
from desync_hil.experiment.air_trials import AirTrials
from desync_hil.experiment.observation import Observation
from desync_hil.experiment.trial import Trial
from desync_hil.model import forecast
from desync_hil.model.cell import AirNoise
from desync_hil.rack.image import Image
from desync_hil.runner.air import Surveyor
from desync_hil.runner.cells import CellWork
from desync_hil.runner.context import Context
from desync_hil.runner.lease import Lease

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

    def fails_again(self, control: Image | None, number: int) -> bool:
        noise = self._noise()
        try:
            with self._trials_in(noise) as next_trial:
                return self._fails_with(noise, next_trial)
        except InputError:  # the nodes send, but still not as the test says
            return True

    def _take_trials(self) -> None:
        noise = self._noise()
        if not self.subject.is_variant:
            self._surveyor.as_known().require_support(self.subject.cell, noise, self._nodes)
        with self._trials_in(noise) as next_trial:
            while self._needs_trials(self.subject, self._trials, noise):
                self._keep(next_trial(), noise)

    def _noise(self) -> AirNoise:
        return self._surveyor.as_known().noise_from_the_air(self.subject.noise, self._nodes)

    @contextlib.contextmanager
    def _trials_in(self, noise: AirNoise) -> Iterator[Callable[[], Trial]]:
        """Listen to the nodes, and give a function that runs their next trial."""
        subject, lease, context = self.subject, self._lease, self._context
        reader = AirReader(subject, self._nodes, self._fire, context.options.testbed.radio.channel)
        seconds = 0.0
        if not subject.is_variant:
            seconds = forecast(subject.cell, noise).trial_cycles * subject.cell.period

        def next_trial() -> Trial:
            while True:
                context.afford(seconds)
                try:
                    trial = air_trials.trial()
                except BrokenLink as error:
                    self._reconnect(error)
                    continue
                lease.require_running(self._nodes)
                self._mixes += 1
                return trial

        with lease.observing() as hear:
            air_trials = AirTrials(
                subject,
                noise,
                self._nodes,
                reader,
                self._mix and self._call_mix,
                hear,
                context.connection.voided,
                lease.network.rng,
                _id_problem(lease),
            )
            air_trials.skip(self._mixes if self._has_restarted else 0)
            self._has_restarted = False
            yield next_trial

    def _call_mix(self) -> None:
        """An answer that the test's `mix` waits for in vain may have been lost in the air."""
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
