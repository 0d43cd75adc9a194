"""The logs are true, and the noise is what the testbed file tells the model."""

import math
from dataclasses import replace
from statistics import fmean, median, stdev

from desync_hil.analysis.cycles import fires_of
from desync_hil.analysis.limits import Z, most_errors, most_events
from desync_hil.analysis.measurement import Measurement, counted
from desync_hil.analysis.recording import Recording
from desync_hil.analysis.setup import Setup
from desync_hil.analysis.timing import LAGS, Timing, measure_timing
from desync_hil.blame.signs import Trust
from desync_hil.checks.support.context import Context
from desync_hil.wire.settings import ALPHA_ONE

# Nodes, period and firings. Each node has a run that overflows a byte, in a small group, as the
# work grows with the square of its size. Short runs of them all give fresh phases.
_LONG = 4, 0.1, 260
_SHORT, _SHORT_RUNS = (64, 0.4, 12), 5
# For a testbed file's own sampling error, and a processor's own delays.
_SIGMA_ALLOWANCE = 0.05
_MISFIRE_ALLOWANCE = 1.25
_BUSY_ALLOWANCE, _LEAST_BUSY = 2.0, 0.005  # a survey sees only a few dozen waits
_LATENCY_ALLOWANCE_SECONDS = 0.1e-3
_DRIFT_ALLOWANCE_SECONDS = 0.5e-3
_RECALIBRATE = "If the rack has changed, run `desync-hil calibrate` with firmware known to be good."


def record(context: Context) -> list[Recording]:
    """Record nodes that run free, with a coupling that is too weak to move any of them."""

    def run(nodes: int, period: float, firings: int, turn: int) -> Recording:
        setup = Setup("pco", min(4 * nodes, 64), 1 / ALPHA_ONE, period)
        return context.record(setup, firings, (), turn, context.size(nodes))

    long = [run(*_LONG, turn) for turn in context.turns(_LONG[0])]
    return long + [run(*_SHORT, 0) for _ in range(_SHORT_RUNS)]


def check(context: Context) -> list[Measurement]:
    recordings = record(context)
    timing = measure_timing(recordings)
    losses, misfire = timing.losses, _MISFIRE_ALLOWANCE * context.loss_in(recordings)
    firings, receptions = losses.firings.total(), losses.receptions.total()
    return [
        *_numbering(recordings),
        counted(
            "fires that the base station missed",
            [account for _, account in losses.misfires],
            f"Of {firings}: more than the air accounts for, with its misfire rate of "
            f"{context.air.misfire:g}. Look for a node that says that it sent a fire, but "
            f"sent nothing, or a base station that drops frames. {_RECALIBRATE}",
            most_events(firings, misfire),
            cites=["M7", "M10"],
        ),
        counted(
            "fires that a node missed or invented",
            [account for _, account in losses.miscounts],
            f"Of {receptions} that the base station heard. Look at how frames are read.",
            most_events(receptions, misfire),
            cites=["M7"],
        ),
        counted(
            "firings whose prev is not the last fire",
            timing.wrong_prevs,
            "`prev` must be the nearest neighbour: the last fire heard before the node's own.",
            most_events(timing.prevs, 2 * misfire),
            cites=["M7"],
        ),
        *_with_odd_motes(context, timing),
        counted(
            "firings that waited for a quiet channel",
            [account for _, account in losses.waits],
            f"Of {firings} that had the channel to themselves, so far as the air is known. A node "
            "must send after its first back-off unless the radio's CCA finds the channel busy.",
            most_events(firings, _BUSY_ALLOWANCE * context.air.busy + _LEAST_BUSY),
            cites=["R1"],
        ),
        _log_error(context, timing),
        _clock_error(context),
    ]


def _numbering(recordings: list[Recording]) -> list[Measurement]:
    misnumbered, unlogged = [], []
    for recording in recordings:
        whole = {mote: log for mote, log in recording.nodes.items() if log.is_whole}
        for mote, log in whole.items():
            for count, firing in enumerate(log.firings, 1):
                if firing.number != count:
                    misnumbered.append(
                        f"mote {mote} calls its firing {count} number {firing.number}"
                    )
                    break
        unlogged += [
            f"mote {fire.mote}'s firing {fire.number}"
            for fire in fires_of(recording)
            if fire.mote in whole and fire.number < whole[fire.mote].count
            if not (fire.logged and fire.logged.sent)
        ]
    return [
        counted(
            "misnumbered logs", misnumbered, "Firings count 1, 2, 3 … from the mix.", cites=["M7"]
        ),
        counted(
            "fires missing from the log",
            unlogged,
            "The log must hold every firing sent.",
            cites=["M7"],
        ),
    ]


def _timing_errors(context: Context, timing: Timing) -> list[Measurement]:
    count, sigma = max(1, len(timing.errors)), context.sigma
    # The standard error of an sd is that of normal noise; uniform noise has a smaller one.
    margin = sigma * (Z / math.sqrt(2 * count) + _SIGMA_ALLOWANCE)
    stated = context.conditions.sigma_ms / 1e3
    bias = Z * sigma / math.sqrt(count) + _LATENCY_ALLOWANCE_SECONDS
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
            requirements=("R1",),
        ),
        Measurement(
            "latency left uncorrected",
            fmean(timing.errors) * 1e3 if timing.errors else None,
            -bias * 1e3,
            bias * 1e3,
            "ms",
            hint="Nodes date fires too late (+) or too early (−). From the SFD timestamp subtract "
            "the whole latency: the mean back-off, the turnaround and the preamble.",
            requirements=("R2",),
        ),
        Measurement(
            "worst correlation of timing errors",
            correlation,
            -chance,
            chance,
            detail=f"between {pairs}",
            hint="The noise is not white. Draw a fresh back-off for every firing.",
            requirements=("R1",),
        ),
    ]


def _with_odd_motes(context: Context, timing: Timing) -> list[Measurement]:
    """Measure the timing of all motes together, and count the motes whose own timing is off.

    The count comes first if only a few motes are off and the median mote is sound.
    """
    sigma, stated, odd = context.sigma, context.conditions.sigma_ms / 1e3, {}
    most = most_errors(2 * context.size())
    biases = {mote: fmean(errors) for mote, errors in timing.by_hearer.items()}
    spreads = {mote: stdev(errors) for mote, errors in timing.by_sender.items() if len(errors) > 2}
    for mote, bias in biases.items():
        count = len(timing.by_hearer[mote])
        if abs(bias) > most * sigma / math.sqrt(count) + _LATENCY_ALLOWANCE_SECONDS:
            odd[mote] = f"mote {mote} dates fires {bias * 1e3:+.2f} ms off"
    for mote, spread in spreads.items():
        count = len(timing.by_sender[mote])
        margin = sigma * (most / math.sqrt(2 * count) + 2 * _SIGMA_ALLOWANCE)
        if not stated - margin <= spread <= sigma + margin:
            odd[mote] = f"mote {mote} has a σΔ of {spread * 1e3:.2f} ms"
    of_each = counted(
        "motes whose timing differs",
        [odd[mote] for mote in sorted(odd)],
        "Every mote must have the same back-off, and take off the same latency.",
        cites=["R1", "R2"],
    )
    of_all = _timing_errors(context, timing)

    def holds_on_median_mote(measurement: Measurement, by_mote: dict[int, float]) -> bool:
        value = median(by_mote.values()) * 1e3 if by_mote else None
        return replace(measurement, value=value).verdict == "pass"

    noise, latency, _ = of_all
    are_few = 0 < 4 * len(odd) <= context.size()
    if are_few and holds_on_median_mote(noise, spreads) and holds_on_median_mote(latency, biases):
        return [of_each, *of_all]
    return [*of_all, of_each]


def _log_error(context: Context, timing: Timing) -> Measurement:
    error, mote = max(timing.log_errors, key=lambda pair: abs(pair[0]), default=(None, None))
    # The largest of so many normal errors; uniform ones stay far inside.
    spread = most_errors(max(1, len(timing.log_errors)))
    return Measurement(
        "log's worst disagreement with the base station",
        None if error is None else abs(error) * 1e3,
        high=(spread * context.sigma + _DRIFT_ALLOWANCE_SECONDS) * 1e3,
        unit="ms",
        detail="" if mote is None else f"mote {mote}",
        hint="The log's times are not those at which the node fired.",
        requirements=("M7",),
    )


def _clock_error(context: Context) -> Measurement:
    ppm = context.network.ppm
    mote = max(ppm, key=lambda id: abs(ppm[id]))
    of_rack = context.fleet.trust is not Trust.IDEAL
    most = 2 * context.fleet.testbed.emulator.crystal_ppm + 5
    if of_rack:
        hint = "Replace the mote, or raise emulator.crystal_ppm as `desync-hil calibrate` says."
    else:
        hint = "The emulated crystals are better than that, so look at how probes are dated."
    return Measurement(
        "worst clock against the base station's",
        ppm[mote],
        -most,
        most,
        "ppm",
        detail="" if mote is None else f"mote {mote}",
        hint=hint,
        of_rack=of_rack,
    )
