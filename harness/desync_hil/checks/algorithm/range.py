"""The rules and the reports hold at both ends of each setting's range."""

from collections.abc import Iterator
from dataclasses import replace

from desync_hil.analysis.cycles import Cycle, usable_cycles
from desync_hil.analysis.estimates import ALPHA_ALLOWANCE, alpha_of_few, showing_alpha
from desync_hil.analysis.limits import Z
from desync_hil.analysis.measurement import Measurement
from desync_hil.analysis.setup import Setup
from desync_hil.checks.algorithm import period
from desync_hil.checks.support import moves, plain_trials
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.plain_trials import PlainTrials
from desync_hil.model import ALGORITHMS

_CYCLES_FOR_ALPHA = 12
_MIXES_MAX = 200
_LATENCY_SHARE = 0.01  # of α, for a latency that the noise check lets pass
_SHORTEST_SECONDS, _LONGEST_SECONDS = 0.01, 60.0


def check(context: Context) -> Iterator[Measurement]:
    plain = PlainTrials(context, "the setting")

    def rule(end: str, cycles: list[Cycle], suspect: str) -> Measurement:
        return plain.review(_rule(context, end, cycles, suspect), plain_trials.wrong_moves)

    for algorithm in ALGORITHMS:
        for size, alpha, seconds in ((6, 0.9999, 0.5), (4, 0.0001, 1.0)):
            estimated = _alpha(context, Setup(algorithm, context.size(size), alpha, seconds))
            yield plain.review(estimated, plain_trials.wrong_moves)
    few = [Setup(algorithm, 2, 0.3, 0.25) for algorithm in ALGORITHMS]
    yield rule("W = 2", _cycles(context, few * 4, 2, 4), "T/W")
    many = [Setup("pco", 64, 0.3, 1.5)] * 4
    yield rule("W = 64", _cycles(context, many, context.size(16), 3), "T/W")
    yield from _thresholds(context, plain)
    alone = [
        period.run_alone(context, 0, "desync", _SHORTEST_SECONDS, trim=0, firings=8),
        period.run_alone(context, 1, "pco", _SHORTEST_SECONDS, trim=0, firings=8),
        period.run_alone(context, 2, "desync", _LONGEST_SECONDS, trim=32_767, firings=2),
    ]
    name = "wrong periods at T = 10 ms and 60 s"
    yield period.wrong_periods(name, alone, period.HINT, ["C12", "C13"])
    slow = [Setup(algorithm, context.size(6), 0.6, _LONGEST_SECONDS) for algorithm in ALGORITHMS]
    yield rule("T = 60 s", _cycles(context, slow, context.size(6), 2), "α times a span")


def _cycles(context: Context, setups: list[Setup], size: int, firings: int) -> list[Cycle]:
    """Run a short trial of each setup, and return the usable cycles.

    A lost fire can spoil all the cycles of so short a trial, and then it is run again.
    """
    cycles = []
    for turn, setup in enumerate(setups):
        for _ in range(10):
            if found := usable_cycles([context.record(setup, firings, (), turn, size)]):
                break
        cycles += found
    return cycles


def _alpha(context: Context, setup: Setup) -> Measurement:
    cycles: list[Cycle] = []
    for turn in range(_MIXES_MAX):
        recording = context.record(setup, 3, (), turn)
        cycles += showing_alpha(context.sigma, usable_cycles([recording]))
        if len(cycles) >= _CYCLES_FOR_ALPHA:
            break
    name = f"estimated α of {setup.algorithm} at α = {setup.alpha:g}"
    alpha, error = alpha_of_few(context.sigma, cycles)
    margin = Z * error + ALPHA_ALLOWANCE + _LATENCY_SHARE * setup.alpha
    hint = "α is clipped, or overflows, near this end of its range. It runs from 0.0001 to 0.9999."
    return Measurement(
        name, alpha, setup.alpha - margin, setup.alpha + margin, hint=hint, requirements=("C12",)
    )


def _rule(context: Context, end: str, cycles: list[Cycle], suspect: str) -> Measurement:
    hint = f"The rule holds elsewhere, so look at how {suspect} is worked out at {end}."
    return moves.rule_breaks(
        context, f"moves against the rule at {end}", cycles, hint, cites=["C12"]
    )


def _thresholds(context: Context, plain: PlainTrials) -> Iterator[Measurement]:
    """Check the reports at both ends of the threshold's range.

    Two DESYNC nodes settle T/2 apart, which for W = 64 is 0.484 T off a fair slot.
    """
    recordings = [
        context.record(Setup("desync", nodes, 0.7, seconds), 20, thresholds, turn, 2)
        for turn, (nodes, seconds, thresholds) in enumerate(
            [
                (64, 0.32, (0.49999, 0.48, 0.00001, 0.4875)),
                (64, 2.0, (0.4835, 0.4852, 0.25, 0.49999)),
                (2, _SHORTEST_SECONDS, (0.00001, 0.06, 0.1, 0.49999)),
            ]
        )
    ]
    hint = "This is at the ends of the ranges of b, W and T. Look for a clipped value or overflow."
    for judge in (plain_trials.untrue_reports, plain_trials.silent_nodes):
        yield plain.review(replace(judge(context, recordings), hint=hint), judge)
