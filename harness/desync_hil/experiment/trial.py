"""One convergence trial: a mix, then every node's report."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from desync_hil.analysis import air_fit
from desync_hil.analysis.audit import Audit
from desync_hil.analysis.convergence import Convergence, why_untrue
from desync_hil.analysis.recording import Recording
from desync_hil.analysis.setup import Setup
from desync_hil.experiment.disturbance import Disturbance, Symptom
from desync_hil.experiment.network import Network
from desync_hil.experiment.ring import mix_apart
from desync_hil.model import Forecast
from desync_hil.model.cell import GOOD_RUN
from desync_hil.wire import commands


@dataclass(frozen=True)
class Sample:
    """One trial at one threshold. A node that did not report has a k of None.

    The fields from `start` on are empty in runs that were stored without them.
    """

    threshold: float
    deadline: int
    motes: tuple[int, ...]
    k: tuple[int | None, ...]
    k_in_log: tuple[int | None, ...]
    untrue: tuple[int, ...] = ()  # the motes whose report contradicts their log
    start: tuple[float, ...] = ()  # each node's first firing in periods, if all were seen
    causes: tuple[str, ...] = ()  # where the firmware of those motes goes wrong
    # The starts of the mixes before it, in which a weak link joined neighbours.
    passed_over: tuple[tuple[float, ...], ...] = ()
    # The rest is what the base station's timestamps show.
    heard: tuple[int, ...] = ()  # fires from each mote
    lost: int = 0  # fires that are missing between those
    glued: tuple[int, ...] = ()
    alpha: float | None = None
    period: float | None = None
    sigma_ms: float | None = None
    moves: tuple[tuple[float, float], ...] = ()
    periods: tuple[float, ...] = ()
    misfit_of_others: float | None = None
    # The rest is only for a trial that is observed from the air.
    silent: tuple[int, ...] = ()  # the motes that stopped firing
    cut_short: tuple[int, ...] = ()  # those whose k is only the least, as the next mix came first
    audit: Audit | None = None
    # After a restart, by how many firings the phases that were seen put off the model's mean.
    handicap: float | None = None

    @property
    def fit(self) -> air_fit.Fit:
        return air_fit.Fit(*(getattr(self, name) for name in air_fit.Fit._fields))

    @property
    def culprits(self) -> list[int]:
        """The motes that went wrong. A silent one keeps the others from converging, so it leads."""
        late = [mote for mote, k in zip(self.motes, self.k, strict=True) if k is None]
        return [*self.silent, *self.glued, *self.untrue, *late]

    @property
    def counted(self) -> list[int]:
        """k, with the least that it can be for a node that did not report."""
        return [self.deadline - GOOD_RUN + 2 if k is None else k for k in self.k]


@dataclass(frozen=True)
class Trial:
    setup: Setup
    samples: tuple[Sample, ...]
    seconds: float
    fires: dict[int, list[float]]  # when the base station heard each node, in seconds


def deadline(forecast: Forecast) -> int:
    """The model's deadline, and a quarter more for the collisions and drift that it lacks."""
    return math.ceil(1.25 * forecast.deadline)


def run_trial(
    network: Network,
    setup: Setup,
    deadlines: Mapping[float, int],
    note: Callable[[Recording], None] = lambda recording: None,
) -> Trial:
    """Mix, and follow the nodes until each has reported or run out of time.

    `deadlines` has the last firing to wait for at each threshold. `note` is shown the logs.
    """
    began = network.fleet.seconds
    recording = mix_apart(network, setup, list(deadlines))
    await_reports(network, recording, list(deadlines.values()))
    note(recording)
    fires = {id: [round(at, 5) for at, _ in log.heard] for id, log in recording.nodes.items()}
    samples = tuple(sample(recording, index, last) for index, last in enumerate(deadlines.values()))
    if any(None in each.k for each in samples):
        # That fails the cell, so first rule out a radio that has died since the last survey.
        network.distrust_clocks()
        network.trim_clocks()
    return with_fires(setup, samples, network.fleet.seconds - began, fires)


def with_fires(
    setup: Setup, samples: Iterable[Sample], seconds: float, fires: dict[int, list[float]]
) -> Trial:
    """A trial whose samples hold what its fires show."""
    shown = {
        "heard": tuple(map(len, fires.values())),
        "lost": air_fit.lost(setup, fires),
        "glued": air_fit.glued(setup, fires),
        **air_fit.fit_rule(setup, fires)._asdict(),
    }
    return Trial(setup, tuple(replace(each, **shown) for each in samples), seconds, fires)


def await_reports(network: Network, recording: Recording, deadlines: list[int]) -> None:
    awaited = [
        (log, index, last)
        for log in recording.nodes.values()
        for index, last in enumerate(deadlines)
    ]

    def is_done() -> bool:
        while awaited:
            log, index, last = awaited[-1]
            if log.k(index) is None and max(log.count, len(log.firings)) <= last:
                return False
            awaited.pop()
        return True

    network.follow(recording, is_done)
    thresholds = range(len(deadlines))
    owing = [id for id, log in recording.nodes.items() if None in map(log.k, thresholds)]
    if owing:  # both copies of a report can be lost
        lost = {mote: mote.tally["lost"] for mote in map(network.fleet.motes.__getitem__, owing)}
        network.command(dict.fromkeys(lost, commands.RESEND))
        network.linger(recording, 0.1)
        if lossy := [mote for mote, before in lost.items() if mote.tally["lost"] > before]:
            raise Disturbance(Symptom.LOSSY, lossy, "its line lost reports that were sent again")


def sample(recording: Recording, index: int, last: int) -> Sample:
    nodes = [Convergence(recording, id, index) for id in recording.nodes]
    cause = why_untrue(nodes)
    return Sample(
        threshold=recording.thresholds[index],
        deadline=last,
        motes=tuple(recording.nodes),
        k=tuple(node.log.k(index) for node in nodes),
        k_in_log=tuple(node.logged_k for node in nodes),
        untrue=tuple(node.mote for node in nodes if node.is_untrue),
        start=recording.first_firings(),
        causes=(cause,) if cause else (),
        passed_over=recording.passed_over,
    )
