"""What a check is given to work with."""

import math
from collections.abc import Callable, Iterable, Sequence

from desync_hil.analysis.measurement import Measurement, counted
from desync_hil.analysis.recording import Recording
from desync_hil.analysis.setup import Setup
from desync_hil.analysis.survey import Survey
from desync_hil.checks.support.needs import Need, why_not_tried
from desync_hil.checks.support.sanitizer import Sanitizer
from desync_hil.experiment.conditions import Conditions
from desync_hil.experiment.ring import mix_apart
from desync_hil.experiment.triage import Triage
from desync_hil.experiment.trial import await_reports
from desync_hil.rack.mote import Mote

# A testbed file may say 0, but no rack is perfect.
_LEAST_SIGMA_SECONDS = 0.05e-3
_LEAST_MISFIRE = 0.001
_LINK_ALLOWANCE = 1.25  # for the error of a survey


class Context:
    def __init__(
        self,
        triage: Triage,
        conditions: Conditions,
        keep_links: Callable[[Survey], None],
        required: Sequence[str] = (),
        failed_before: str | None = None,
    ) -> None:
        """Set up the context of one check.

        `required` names the optional parts of the protocol that the firmware must have.
        `failed_before` names the first check of the run that has failed.
        """
        self.failed_before = failed_before
        self.required = required
        self.attempt = triage.attempt
        self.network = triage.network
        self.fleet = triage.network.fleet
        self.conditions = conditions
        self.air = conditions.air
        self.sigma = max(conditions.sigma_ms / 1e3, _LEAST_SIGMA_SECONDS)
        self.misfire = max(self.air.misfire, _LEAST_MISFIRE)
        self.keep_links = keep_links
        self.sanitizer = Sanitizer(self.fleet)
        self.progress = triage.progress
        self._trials = 0
        self._triage = triage
        self._resets_before = triage.hangs.ended_by_watchdog.copy()

    def why_not_tried(self, needs: Iterable[Need]) -> str | None:
        return why_not_tried(needs, self.fleet.capabilities.offered, self.required)

    def loss_in(self, recordings: Iterable[Recording]) -> float:
        """The chance that a fire is lost, or that a node and the base station disagree on it.

        It is the mean over the links of the group of nodes for which that is highest.
        """
        base, groups = self.fleet.base.id, {tuple(each.nodes) for each in recordings}
        own = (self.air.mean_loss(g, g) + self.air.mean_loss(g, [base]) for g in groups)
        return self.misfire + _LINK_ALLOWANCE * max(own, default=0)

    def worst_loss(self, motes: Iterable[int]) -> float:
        """The chance that a frame is lost on the worst link between these and the base station."""
        return self.misfire + _LINK_ALLOWANCE * self.air.worst_loss([*motes, self.fleet.base.id])

    def size(self, wanted: int = 64) -> int:
        """Return how many nodes to use: as many as are wanted, or as the rack has."""
        return len(self.fleet.nodes(max(2, min(wanted, len(self.fleet.nodes())))))

    def well_linked_size(self, wanted: int) -> int:
        """Return size(), or fewer nodes where that leaves out a bad link, but not under three."""
        size, motes = self.size(wanted), [mote.id for mote in self.fleet.nodes()]
        while size > 3 and self.air.has_bad_link(motes[:size]):
            size -= 1
        return size

    def threshold(self, wanted: float, period: float) -> float:
        """The wanted threshold, or the least that this rack's noise allows."""
        return min(0.4, round(max(wanted, 4.5 * self.sigma / period), 4))

    def turns(self, size: int) -> range:
        """The turns that it takes for every node to have been in a group of this size."""
        return range(math.ceil(self.size() / size))

    def group(self, size: int, turn: int) -> list[Mote]:
        """Return the group of nodes for a turn. Each turn has the next nodes, so that all get
        theirs.
        """
        nodes = self.fleet.nodes(max(size, self.size()))
        return [nodes[(turn * size + place) % len(nodes)] for place in range(size)]

    def mix(
        self, setup: Setup, thresholds: Sequence[float] = (), turn: int = 0, size: int = 0
    ) -> Recording:
        """Start a trial on the group of that turn, which by default has W nodes."""
        self._trials += 1
        return self.network.mix(setup, thresholds, self.group(size or setup.nodes, turn))

    def mix_apart(self, setup: Setup, thresholds: Sequence[float], turn: int = 0) -> Recording:
        """Start a trial that is to converge, with no weak link between neighbours."""
        self._trials += 1
        return mix_apart(self.network, setup, thresholds, self.group(setup.nodes, turn))

    def record(
        self,
        setup: Setup,
        firings: int,
        thresholds: Sequence[float] = (),
        turn: int = 0,
        size: int = 0,
    ) -> Recording:
        """Mix, and record until every node has fired so often."""
        recording = self.attempt(lambda: self.run(self.mix(setup, thresholds, turn, size), firings))
        self.conditions.note(recording)
        return recording

    def converge(self, setup: Setup, thresholds: Sequence[float], turn: int = 0) -> Recording:
        """Mix, and record until every node has reported or run out of time.

        A group with a weak link that cannot be kept off the ring gives way to the best group.
        """
        group = [mote.id for mote in self.group(setup.nodes, turn)]
        if self.air.on_the_ring(group).worst_loss(group) > self.air.link_loss:
            turn = 0
        return self.attempt(lambda: self.settle(self.mix_apart(setup, thresholds, turn)))

    def run(self, recording: Recording, firings: int) -> Recording:
        logs, done = recording.nodes.values(), -1

        def is_done() -> bool:
            nonlocal done
            least = min(len(log.firings) for log in logs)
            if least > done:
                self.progress(f"trial {self._trials}, {least} of {firings} firings")
            done = least
            return least >= firings

        self.network.follow(recording, is_done)
        return self._finish(recording)

    def settle(self, recording: Recording) -> Recording:
        self.progress(f"trial {self._trials}, waiting for the reports")
        await_reports(self.network, recording, self.conditions.deadlines_in(recording))
        return self._finish(recording)

    def watchdog_resets(self) -> Measurement:
        resets = self._triage.hangs.ended_by_watchdog - self._resets_before
        motes = [f"mote {id}" for id in resets.elements()]
        return counted("watchdog resets", motes, "The firmware hung or crashed, and rebooted.")

    def _finish(self, recording: Recording) -> Recording:
        self.network.linger(recording, 0.03)  # the base station's copy of the last frames
        return recording
