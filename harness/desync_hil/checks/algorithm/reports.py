"""Reports are true: each is the k in the node's own log, on time, by serial and by radio."""

from collections.abc import Iterator

from desync_hil.analysis.convergence import DEFINITION, convergences_of, first_run
from desync_hil.analysis.cycles import Cycle, cycles_of, usable_cycles
from desync_hil.analysis.limits import most_events, move_error_bound
from desync_hil.analysis.measurement import Measurement, counted
from desync_hil.analysis.moment import Finding
from desync_hil.analysis.recording import Recording
from desync_hil.analysis.setup import Setup
from desync_hil.checks.support import audit, moves, plain_trials
from desync_hil.checks.support.case import Cases
from desync_hil.checks.support.console import ON_AIR_SECONDS, Console, Unmet, milliseconds
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.plain_trials import PlainTrials
from desync_hil.model import ALGORITHMS
from desync_hil.model.cell import GOOD_RUN
from desync_hil.rack.capabilities import Capability
from desync_hil.wire import air, commands, ticks
from desync_hil.wire.messages import Firing, Report

_CASES = Cases()

_PERIOD_SECONDS = 0.5
_THRESHOLDS = (0.003, 0.01, 0.03, 0.1)
_MIXES = 2
# Thresholds within the noise, in σΔ, where runs of good firings often break.
_NOISY, _NOISY_PERIOD_SECONDS, _NOISY_FIRINGS = (1.6, 2.0, 2.4, 3.0), 0.2, 36


def check(context: Context) -> Iterator[Measurement]:
    least = context.threshold(_THRESHOLDS[0], _PERIOD_SECONDS)
    thresholds = sorted({max(least, each) for each in _THRESHOLDS})
    settled = [
        context.converge(Setup(algorithm, context.size(5), 0.55, _PERIOD_SECONDS), thresholds, turn)
        for turn, algorithm in enumerate(ALGORITHMS * _MIXES)
    ]
    thresholds = [
        min(0.4, round(each * context.sigma / _NOISY_PERIOD_SECONDS, 5)) for each in _NOISY
    ]
    size = context.size(4)
    noisy = [
        context.record(
            Setup(algorithm, size, 0.7, _NOISY_PERIOD_SECONDS), _NOISY_FIRINGS, thresholds, turn
        )
        for algorithm in ALGORITHMS
        for turn in context.turns(size)
    ]
    recordings = settled + noisy
    cycles = [cycle for cycle in cycles_of(settled) if cycle.miscount is not None]
    yield _false_gaps(context, cycles)
    yield _ill_timed(recordings)
    yield audit.untrue_reports(recordings)
    yield audit.silent_nodes(recordings)
    yield audit.unconverged_nodes(settled)
    yield audit.unheard_reports(context, recordings)
    yield from _copies(recordings)
    yield counted(
        "cycles with other frames taken for fires",
        [cycle.finding() for cycle in cycles if (cycle.miscount or 0) > 0],
        "Only fire messages count as fires; reports do not.",
        most_events(len(cycles), context.size(5) * context.loss_in(settled)),
        cites=["M7"],
    )
    yield from _CASES.check(context)
    yield _moves_after_reports(context)


def _moves_after_reports(context: Context) -> Measurement:
    """Hold the moves that follow a report to the rule.

    A weak coupling is still moving the nodes when a wide threshold has had them report.
    """
    size, firings = context.size(4), GOOD_RUN + 7
    recordings = [
        context.record(Setup(algorithm, size, 0.06, 1.5), firings, [0.49, 0.4], turn)
        for turn, algorithm in enumerate(ALGORITHMS * 2)
    ]
    cycles = [each for each in usable_cycles(recordings) if each.own.number > GOOD_RUN]
    hint = "The update rule must go on after a node has reported."
    name = "moves against the rule after a report"
    breaks = moves.rule_breaks(context, name, cycles, hint, cites=["A4"])
    return PlainTrials(context, "the report").review(breaks, plain_trials.wrong_moves)


def _ill_timed(recordings: list[Recording]) -> Measurement:
    wrong = []
    for node in convergences_of(recordings):
        if node.k is None or not node.log.is_whole:
            continue
        run = node.reported_after - node.k + 1
        are_good = node.maybe_good.issuperset([node.k, *range(node.k, node.k + run)])
        if run != GOOD_RUN and are_good and node.k - 1 not in node.surely_good:
            wrong.append(audit.finding(node, f" reported after {run} good firings"))
    name = "reports after more or fewer than ten good firings"
    return counted(name, wrong, DEFINITION, cites=["A3", "M9"])


def _copies(recordings: list[Recording]) -> Iterator[Measurement]:
    unsent, different = [], []
    for node in convergences_of(recordings):
        k, by_radio = node.k, node.log.radio_reports.get(node.index)
        if k is not None and by_radio not in (k, None):
            different.append(audit.finding(node, f": {k} by serial, {by_radio} by radio"))
        elif k is None and by_radio is not None and node.is_overdue(by_radio):
            unsent.append(audit.finding(node))
    yield counted(
        "reports by radio alone", unsent, "A node must report over serial too.", cites=["M9"]
    )
    yield counted(
        "reports that differ by radio", different, "Both copies must hold the same k.", cites=["F5"]
    )


def _false_gaps(context: Context, cycles: list[Cycle]) -> Measurement:
    """Count the logged gaps that the base station did not hear, as k is only as true as those."""
    false, known = [], [cycle for cycle in cycles if cycle.knows_prev]
    for cycle in known:
        assert cycle.own.logged
        setup = cycle.recording.setup
        logged = cycle.recording.gap_error(cycle.own.mote, cycle.own.logged)
        if logged is None or cycle.prev is None:
            agree = logged is None and cycle.prev is None
        else:
            heard = cycle.own.at - cycle.prev.at - setup.slot
            agree = abs(logged - heard) <= move_error_bound(context.sigma)
        if not agree:
            mote, number = cycle.own.mote, cycle.own.number
            moment = cycle.recording.moment(mote, number, number)
            false.append(Finding(f"mote {mote}'s firing {number} in {setup}", moment))
    hint = (
        "The log's `own` and `prev` must be the true times, and a mix must forget `prev`. "
        "A fire that is heard while waiting for the channel becomes `prev` too."
    )
    name = "logged gaps that the base station did not hear"
    return counted(name, false, hint, moves.most_strays(context, known), cites=["M7", "R3"])


_PAIR_PERIOD_SECONDS = 0.1
_WIDE = 49_999  # with W = 2, every firing that has a `prev` is good


def _converge_pair(console: Console, thresholds: tuple[int, ...], firings: int) -> int:
    """Run two nodes until so many firings after the first report, and return the trial.

    A lost fire puts that report off.
    """
    node, other = console.node, console.other
    quiet = console.settings(other, period_us=round(_PAIR_PERIOD_SECONDS * 1e6))
    console.set_up({node: quiet._replace(id=node.id, thresholds=thresholds), other: quiet})
    trial = console.mix(node, other)
    console.expect(node, Report, trial, 1, 3 * GOOD_RUN * _PAIR_PERIOD_SECONDS)
    console.firings(node, trial, firings, _PAIR_PERIOD_SECONDS)
    console.flush(node, console.base)
    return trial


@_CASES.add(
    "reports sent at the wrong moment",
    "Each threshold that is not 0 gets one report a trial: over serial right after the `firing` "
    "message of the tenth good firing, and by radio in the node's own slot, just after its fire.",
    cites=["F5", "M9"],
)
def _moments(console: Console) -> Iterator[str]:
    node = console.node
    for thresholds in ((_WIDE,) * 4, (0, _WIDE, 0, 0)):
        trial = _converge_pair(console, thresholds, GOOD_RUN + 2)
        reports = console.sent(node, Report)
        wanted = [index for index, each in enumerate(thresholds) if each]
        found = sorted(each.threshold for each in reports)
        if found != wanted:
            raise Unmet(f"{node} reported on the thresholds {found}, not {wanted}")
        tenth = reports[0].k + GOOD_RUN - 1
        heard = console.heard(console.base, air.RadioReport)
        sent = [air.RadioReport(node.id, trial, each.threshold, each.k) for each in reports]
        if sorted(report for _, report in heard) != sorted(sent):
            raise Unmet(f"{node} sent {[report for _, report in heard]} by radio, not {sent}")
        before = console.log(node)[console.log(node).index(reports[0]) - 1]
        if not isinstance(before, Firing) or before.number != tenth:
            yield f"{node} reported k = {reports[0].k} after {before}"
        fire = air.Fire(node.id, trial & 0xFF, tenth)
        for at in (at for at, each in console.heard(console.base, air.Fire) if each == fire):
            delays = [ticks.between(at.sfd, each.sfd) / ticks.TICKS_PER_SECOND for each, _ in heard]
            if (
                not 0 < min(delays) < _PAIR_PERIOD_SECONDS / 8
                or max(delays) > _PAIR_PERIOD_SECONDS / 2
            ):
                yield f"{node} sent its report by radio {min(delays) * 1e3:.1f} ms after its fire"


@_CASES.add(
    "reports upset by a fire that was given up",
    "A firing is good by its gap alone, whether or not its fire could be sent.",
    cites=["A3", "M7"],
    needs=[Capability.AIR_CONTROL],
)
def _given_up(console: Console) -> Iterator[str]:
    """Noise covers one of the node's firings, and neither of its neighbour's beside it."""
    node, other, period = console.node, console.other, 0.2
    console.set_up_nodes(node, other, period_us=round(period * 1e6), thresholds=(_WIDE, 0, 0, 0))
    trial = console.mix(node, other)
    console.firings(node, trial, 6, period)
    console.pause(period - ON_AIR_SECONDS)
    with console.jammed():
        console.pause(2 * ON_AIR_SECONDS)
    report = console.expect(node, Report, trial, 1, 3 * GOOD_RUN * period)[0]
    good = {
        each.number
        for each in console.sent(node, Firing, trial)
        if each.has_prev and 0 < milliseconds(each.prev, each.own) < period * 1e3
    }
    k = first_run(good)
    if report.k != k:
        yield f"{node} reported k = {report.k}, but its log gives {k or 'none yet'}"


@_CASES.add(
    "reports not resent as they were",
    "`resend` repeats this trial's reports over serial, and no others.",
    cites=["C10"],
)
def _resend(console: Console) -> Iterator[str]:
    node = console.node

    def resent() -> list[tuple[int, int, int]]:
        console.flush(node)
        console.clear()
        console.do(node, commands.RESEND)
        console.pause(0.03)
        console.flush(node, console.base)
        if console.heard(console.base, air.RadioReport):
            raise Unmet(f"{node} resent its reports by radio too")
        return sorted({(each.trial, each.threshold, each.k) for each in console.sent(node, Report)})

    for thresholds in ((_WIDE,) * 4, (1, 0, _WIDE, 0)):
        _converge_pair(console, thresholds, 1)
        first = sorted((each.trial, each.threshold, each.k) for each in console.sent(node, Report))
        again = resent()
        if again != first or not first:
            yield f"{node} resent the (trial, threshold, k) {again}, not {first}"
    console.network.apply({node: console.settings(node, thresholds=(_WIDE,) * 4)})
    if again := resent():
        yield f"{node} resent {again} after `configure`"
    console.mix(node)
    if again := resent():
        yield f"{node} resent {again} in the next trial"
