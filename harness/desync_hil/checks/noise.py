"""The logs are true, and the noise is what the testbed file tells the model."""

import math
from dataclasses import replace
from statistics import fmean, median, stdev

from desync_hil.checks.support.context import Context
from desync_hil.checks.support.cycles import fires_of
from desync_hil.checks.support.limits import Z, counted, most_errors, most_events
from desync_hil.checks.support.timing import LAGS, Timing, measure_timing
from desync_hil.experiment.measurement import Measurement
from desync_hil.experiment.recording import Recording
from desync_hil.experiment.setup import Setup
from desync_hil.wire.settings import ALPHA_ONE

# Nodes, period and firings. Each node has a run that overflows a byte, in a small group, as the
# work grows with the square of its size. Short runs of them all give fresh phases.
_LONG = 4, 0.1, 260
_SHORT, _SHORT_RUNS = (64, 0.4, 12), 5
# For a testbed file's own sampling error, and a processor's own delays.
_SIGMA_ALLOWANCE = 0.05
_MISFIRE_ALLOWANCE = 1.25
_LATENCY_ALLOWANCE = 0.1e-3
_DRIFT_ALLOWANCE = 0.5e-3
_RECALIBRATE = "If the rack has changed, run `desync-hil calibrate` with firmware known to be good."


def record(context: Context) -> list[Recording]:
    """The nodes run free: the coupling is too weak to move any of them."""

    def run(nodes: int, period: float, firings: int, turn: int) -> Recording:
        setup = Setup("pco", min(4 * nodes, 64), 1 / ALPHA_ONE, period)
        return context.observe(setup, firings, (), turn, context.size(nodes))

    long = [run(*_LONG, turn) for turn in context.turns(_LONG[0])]
    return long + [run(*_SHORT, 0) for _ in range(_SHORT_RUNS)]


def check(context: Context) -> list[Measurement]:
    recordings = record(context)
    timing = measure_timing(recordings)
    misfire = _MISFIRE_ALLOWANCE * context.misfire
    return [
        *_numbering(recordings),
        counted(
            "fires that the base station missed",
            timing.misfires,
            f"Of {timing.firings}: more misfires than the testbed's rate of "
            f"{context.noise.misfire:g} allows. Look for a node that says that it sent a fire, but "
            f"sent nothing, or a base station that drops frames. {_RECALIBRATE}",
            most_events(timing.firings, misfire),
        ),
        counted(
            "fires that a node missed or invented",
            timing.miscounts,
            f"Of {timing.receptions} that the base station heard. Look at how frames are read.",
            most_events(timing.receptions, misfire),
        ),
        counted(
            "firings whose prev is not the last fire",
            timing.wrong_prevs,
            "`prev` must be the nearest neighbour: the last fire heard before the node's own.",
            most_events(timing.prevs, 2 * misfire),
        ),
        *_with_odd_motes(context, timing),
        _log_error(context, timing),
        _clock_error(context),
    ]


def _numbering(recordings: list[Recording]) -> list[Measurement]:
    misnumbered, unlogged = [], []
    for recording in recordings:
        whole = {mote: log for mote, log in recording.nodes.items() if log.is_whole}
        for mote, log in whole.items():
            wrong = [(n, f.number) for n, f in enumerate(log.firings, 1) if f.number != n]
            misnumbered += [
                f"mote {mote} calls its firing {n} number {got}" for n, got in wrong[:1]
            ]
        unlogged += [
            f"mote {fire.mote}'s firing {fire.number}"
            for fire in fires_of(recording)
            if fire.mote in whole and fire.number < whole[fire.mote].count
            if not (fire.logged and fire.logged.sent)
        ]
    return [
        counted("misnumbered logs", misnumbered, "Firings count 1, 2, 3 … from the mix."),
        counted("fires missing from the log", unlogged, "The log must hold every firing sent."),
    ]


def _timing_errors(context: Context, timing: Timing) -> list[Measurement]:
    count, sigma = max(1, len(timing.errors)), context.sigma
    # The standard error of an sd is that of normal noise; uniform noise has a smaller one.
    margin = sigma * (Z / math.sqrt(2 * count) + _SIGMA_ALLOWANCE)
    stated = context.noise.sigma_ms / 1e3
    bias = Z * sigma / math.sqrt(count) + _LATENCY_ALLOWANCE
    correlation, pairs, pair_count = timing.worst_correlation()
    chance = most_errors(len(LAGS) + 1) / math.sqrt(pair_count)
    return [
        Measurement(
            "timing noise σΔ",
            None if timing.sigma is None else timing.sigma * 1e3,
            max(0, stated - margin) * 1e3,
            (sigma + margin) * 1e3,
            "ms",
            hint="The back-off is wider or narrower than the testbed's noise.sigma_ms says, or "
            f"timestamps are not taken at SFD. {_RECALIBRATE}",
        ),
        Measurement(
            "latency left uncorrected",
            fmean(timing.errors) * 1e3 if timing.errors else None,
            -bias * 1e3,
            bias * 1e3,
            "ms",
            hint="Nodes date fires too late (+) or too early (−). From the SFD timestamp subtract "
            "the whole latency: the mean back-off, the turnaround and the preamble.",
        ),
        Measurement(
            "worst correlation of timing errors",
            correlation,
            -chance,
            chance,
            detail=f"between {pairs}",
            hint="The noise is not white. Draw a fresh back-off for every firing.",
        ),
    ]


def _with_odd_motes(context: Context, timing: Timing) -> list[Measurement]:
    """The timing of all motes, and of each. That comes first if a few differ from sound ones."""
    sigma, stated, odd = context.sigma, context.noise.sigma_ms / 1e3, {}
    most = most_errors(2 * context.size())
    for mote, errors in timing.by_hearer.items():
        if abs(bias := fmean(errors)) > most * sigma / math.sqrt(len(errors)) + _LATENCY_ALLOWANCE:
            odd[mote] = f"mote {mote} dates fires {bias * 1e3:+.2f} ms off"
    for mote, errors in timing.by_sender.items():
        margin = sigma * (most / math.sqrt(2 * len(errors)) + 2 * _SIGMA_ALLOWANCE)
        if len(errors) > 2 and not stated - margin <= stdev(errors) <= sigma + margin:
            odd[mote] = f"mote {mote} has a σΔ of {stdev(errors) * 1e3:.2f} ms"
    hint = "Every mote must have the same back-off, and take off the same latency."
    each = counted("motes whose timing differs", [odd[mote] for mote in sorted(odd)], hint)
    of_all = spread, latency, _ = _timing_errors(context, timing)
    spreads = [stdev(errors) for errors in timing.by_sender.values() if len(errors) > 2]
    biases = [fmean(errors) for errors in timing.by_hearer.values()]
    explains_all = 0 < 4 * len(odd) <= context.size() and all(
        values and replace(measurement, value=median(values) * 1e3).verdict == "pass"
        for measurement, values in ((spread, spreads), (latency, biases))
    )
    return [each, *of_all] if explains_all else [*of_all, each]


def _log_error(context: Context, timing: Timing) -> Measurement:
    error, mote = max(timing.log_errors, key=lambda pair: abs(pair[0]), default=(None, None))
    # The largest of so many normal errors; uniform ones stay far inside.
    spread = most_errors(max(1, len(timing.log_errors)))
    return Measurement(
        "log's worst disagreement with the base station",
        None if error is None else abs(error) * 1e3,
        high=(spread * context.sigma + _DRIFT_ALLOWANCE) * 1e3,
        unit="ms",
        detail=f"mote {mote}",
        hint="The log's times are not those at which the node fired.",
    )


def _clock_error(context: Context) -> Measurement:
    ppm = context.network.ppm
    mote = max(ppm, key=lambda id: abs(ppm[id]))
    of_rack = not context.fleet.is_faultless
    most = 2 * context.fleet.testbed.emulator.crystal_ppm + 5
    return Measurement(
        "worst clock against the base station's",
        ppm[mote],
        -most,
        most,
        "ppm",
        detail=f"mote {mote}",
        hint="Replace the mote, or raise emulator.crystal_ppm as `desync-hil calibrate` says."
        if of_rack
        else "The emulated crystals are better than that, so look at how probes are dated.",
        of_rack=of_rack,
    )
