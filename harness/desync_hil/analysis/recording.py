"""Everything that the serial lines carried about one trial."""

from dataclasses import dataclass, field

from desync_hil.analysis.moment import Moment
from desync_hil.analysis.setup import Setup
from desync_hil.wire import air, ticks
from desync_hil.wire.messages import Firing, Heard, Message, Report, Started

_AFTERMATH_SECONDS = 0.01  # in which a firing's report comes


@dataclass
class NodeLog:
    rate: float  # ticks of its clock in one second of the base station's
    start: int | None = None
    is_whole: bool = True  # whether the serial line has lost none of it
    firings: list[Firing] = field(default_factory=list)
    reports: dict[int, int] = field(default_factory=dict)  # k by the threshold's index
    reported_after: dict[int, int] = field(default_factory=dict)  # which firing
    radio_reports: dict[int, int] = field(default_factory=dict)
    heard: list[tuple[float, int]] = field(default_factory=list)  # SFD time, number's low byte
    came: dict[int, float] = field(default_factory=dict)  # each firing's rack time, by its number

    @property
    def count(self) -> int:
        return self.firings[-1].number if self.firings else 0

    def k(self, threshold: int) -> int | None:
        return self.reports.get(threshold, self.radio_reports.get(threshold))


@dataclass
class Recording:
    """The logs of one trial. The base station's times are in seconds from the first frame that it
    heard of the trial.
    """

    setup: Setup
    thresholds: tuple[float, ...]
    number: int
    nodes: dict[int, NodeLog]
    mixer: int | None = None
    seed: int = 0
    mix_time: float | None = None
    base_is_whole: bool = True
    strangers: set[int] = field(default_factory=set)  # senders of fires who are not in it
    is_mixed_apart: bool = False  # whether its mix was chosen to keep weak links off the ring
    passed_over: tuple[tuple[float, ...], ...] = ()  # the starts of the mixes that did not
    _last_sfd: int | None = None
    _elapsed: int = 0

    def add(self, mote: int, message: Message, rack_seconds: float = 0.0) -> None:
        """Take a message from a node."""
        log = self.nodes[mote]
        if message.trial != self.number:
            return
        if isinstance(message, Firing):
            log.firings.append(message)
            log.came[message.number] = rack_seconds
        elif isinstance(message, Report):
            log.reports.setdefault(message.threshold, message.k)
            log.reported_after.setdefault(message.threshold, log.count)
        elif isinstance(message, Started):
            log.start = message.start

    def add_heard(self, heard: Heard) -> None:
        """Take a frame from the base station."""
        message = air.decode(heard.frame) if heard.intact else None
        if message is None or isinstance(message, air.Probe):
            return
        log = self.nodes.get(message.source)
        if isinstance(message, air.Fire):
            if log is None:
                if self._last_sfd is not None:
                    self.strangers.add(message.source)
            elif message.trial == self.number & 0xFF:
                log.heard.append((self._time(heard.sfd), message.number))
        elif log and message.trial == self.number:
            if isinstance(message, air.Mix):
                self.mix_time = self._time(heard.sfd)
            else:
                log.radio_reports.setdefault(message.threshold, message.k)

    def _time(self, sfd: int) -> float:
        if self._last_sfd is not None:
            self._elapsed += ticks.between(self._last_sfd, sfd)
        self._last_sfd = sfd
        return self._elapsed / ticks.TICKS_PER_SECOND

    def first_firings(self) -> tuple[float, ...]:
        """Return each node's first firing in periods since the mix, or nothing if one was lost."""
        firsts = []
        for log in self.nodes.values():
            if log.start is None or not log.firings or log.firings[0].number != 1:
                return ()
            waited = ticks.between(log.start, log.firings[0].own) / log.rate
            firsts.append(round(waited / self.setup.period, 6))
        return tuple(firsts)

    def have_all_fired(self, times: int) -> bool:
        return all(max(log.count, len(log.firings)) >= times for log in self.nodes.values())

    def order(self, number: int) -> list[int]:
        """Return the nodes in the order of their latest firings, once each has fired so often.

        The firings of one number need not form a round, as PCO can hold a node back for longer than
        a period. So the round is the one that ends with the last firing of this number.
        """
        firings = sorted(
            (ticks.between(log.start or 0, firing.own) / log.rate, mote, firing.number)
            for mote, log in self.nodes.items()
            for firing in log.firings
        )
        end = max((time for time, _, nth in firings if nth <= number), default=0.0)
        latest = {mote: time for time, mote, _ in firings if time <= end}
        return sorted(latest, key=latest.__getitem__)

    def moment(self, mote: int, first: int, last: int) -> Moment | None:
        """Return the time from a period before one of this node's firings to just after another."""
        came = self.nodes[mote].came
        times = [seconds for number, seconds in came.items() if first <= number <= last]
        if not times:
            return None
        return Moment(min(times) - self.setup.period, max(times) + _AFTERMATH_SECONDS, mote)

    def gap_error(self, mote: int, firing: Firing) -> float | None:
        """Return own − prev − T/W in seconds, or None for a firing with no `prev`."""
        if not firing.has_prev:
            return None
        gap = ticks.between(firing.prev, firing.own) / self.nodes[mote].rate
        return gap - self.setup.slot
