"""Everything that the serial lines carried about one trial."""

from dataclasses import dataclass, field

from desync_hil.experiment.setup import Setup
from desync_hil.model.cell import GOOD_RUN
from desync_hil.wire import air, ticks
from desync_hil.wire.messages import Firing, Heard, Message, Report, Started
from desync_hil.wire.settings import THRESHOLD_ONE

# Firmware rounds T/W and b·T to ticks in its own way.
_ROUNDING = [half / 2 / ticks.TICKS_PER_SECOND for half in (0, *range(-8, 9))]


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

    @property
    def count(self) -> int:
        return self.firings[-1].number if self.firings else 0

    def k(self, threshold: int) -> int | None:
        return self.reports.get(threshold, self.radio_reports.get(threshold))


@dataclass
class Recording:
    """Times at the base station are in seconds from the first frame it heard of this trial."""

    setup: Setup
    thresholds: tuple[float, ...]
    number: int
    nodes: dict[int, NodeLog]
    mixer: int | None = None
    seed: int = 0
    mix_time: float | None = None
    base_is_whole: bool = True
    strangers: set[int] = field(default_factory=set)  # senders of fires who are not in it
    _last_sfd: int | None = None
    _elapsed: int = 0

    def add(self, mote: int, message: Message) -> None:
        """Take a message from a node."""
        log = self.nodes[mote]
        if message.trial != self.number:
            return
        if isinstance(message, Firing):
            log.firings.append(message)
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
        """Each node's first firing, in periods since the mix. Empty if a line has lost one."""
        firsts = []
        for log in self.nodes.values():
            if log.start is None or not log.firings or log.firings[0].number != 1:
                return ()
            waited = ticks.between(log.start, log.firings[0].own) / log.rate
            firsts.append(round(waited / self.setup.period, 6))
        return tuple(firsts)

    def gap_error(self, mote: int, firing: Firing) -> float | None:
        """own − prev − T/W, in seconds; None with no `prev`."""
        if not firing.has_prev:
            return None
        gap = ticks.between(firing.prev, firing.own) / self.nodes[mote].rate
        return gap - self.setup.period / self.setup.nodes

    def contradicts_log(self, mote: int, threshold: int) -> bool:
        """Whether a report over serial is not the k in the node's own log, rounding aside."""
        log = self.nodes[mote]
        if threshold not in log.reports or not log.is_whole:
            return False
        possible = (self.k_from_log(mote, threshold, slack) for slack in _ROUNDING)
        return log.reports[threshold] not in possible

    def why_untrue(self, mote: int, threshold: int) -> str:
        """Which part of the firmware makes a report contradict the log, by when the report came."""
        log = self.nodes[mote]
        k, after = log.reports[threshold], log.reported_after[threshold]
        logged, run = self.k_from_log(mote, threshold), after - k + 1
        if logged and after == logged + GOOD_RUN - 1:
            return (
                f"It reported on time, but k is off by {k - logged:+d}. Look at how k is worked "
                "out: it is the first firing of the ten, and firings count from 1 after each mix."
            )
        if run > GOOD_RUN or run < 1 or after < GOOD_RUN:
            return (
                f"The report came after firing {after}, not after the tenth from k. If k or the "
                "count of good firings is left from an earlier trial, clear both on every mix. "
                f"If not, see that the count goes to {GOOD_RUN}."
            )
        if run < GOOD_RUN:
            return f"It reported after a run of {run}. A report takes {GOOD_RUN} good firings."
        if logged and logged < k:
            return (
                f"It passed over ten good firings from {logged} on. Look at its test of a good "
                "firing, which is stricter than |own − prev − T/W| ≤ b·T."
            )
        return (
            f"Its log has a bad firing between {k} and {after}. Look at its test of a good firing, "
            "|own − prev − T/W| ≤ b·T, and see that a bad firing or a mix starts the count afresh."
        )

    def k_from_log(self, mote: int, threshold: int, slack: float = 0.0) -> int | None:
        """k as the node's own log gives it, with the threshold widened by `slack` seconds."""
        fraction = round(self.thresholds[threshold] * THRESHOLD_ONE) / THRESHOLD_ONE
        limit = fraction * self.setup.period + slack
        run = last = 0
        for firing in self.nodes[mote].firings:
            error = self.gap_error(mote, firing)
            good = error is not None and abs(error) <= limit
            run = (run if firing.number == last + 1 else 0) + 1 if good else 0
            last = firing.number
            if run == GOOD_RUN:
                return last - (GOOD_RUN - 1)
        return None
