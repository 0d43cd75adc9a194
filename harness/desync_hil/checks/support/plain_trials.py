"""Whether a fault that showed under some strain is there without it too.

A hint such as "this came with use" is true only of firmware that is sound otherwise. The earlier
checks show that, but they may have failed or not been selected. So before a failure keeps such a
hint, the motes are restarted and judged in the same way in plain trials. That costs sound firmware
no time, and it changes no verdict.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from desync_hil.analysis.cycles import usable_cycles
from desync_hil.analysis.measurement import Measurement
from desync_hil.analysis.recording import Recording
from desync_hil.analysis.rules import DESYNC, PCO
from desync_hil.analysis.setup import Setup
from desync_hil.blame.signs import Suspicion
from desync_hil.checks.support import audit, moves
from desync_hil.checks.support.console import Console
from desync_hil.checks.support.context import Context
from desync_hil.errors import RackError
from desync_hil.model import ALGORITHMS
from desync_hil.model.cell import GOOD_RUN

Judge = Callable[[Context, list[Recording]], Measurement]

_PERIOD_SECONDS = 0.5
_THRESHOLDS = (0.3, 0.2, 0.1, 0.05)
_FEWEST_TURNS = 4


def wrong_moves(context: Context, recordings: list[Recording]) -> Measurement:
    """Hold to the rule the moves that were made before a node can have reported."""
    cycles = [each for each in usable_cycles(recordings) if each.end.number <= GOOD_RUN]
    found = [
        moves.rule_breaks(
            context,
            f"{rule.name} moves against the rule",
            [each for each in cycles if each.setup.algorithm == rule.name],
            rule.hint,
            cites=[rule.requirement],
        )
        for rule in (DESYNC, PCO)
    ]
    return next((each for each in found if each.verdict != "pass"), found[0])


def untrue_reports(context: Context, recordings: list[Recording]) -> Measurement:
    return audit.untrue_reports(recordings)


def silent_nodes(context: Context, recordings: list[Recording]) -> Measurement:
    return audit.silent_nodes(recordings)


class PlainTrials:
    """Plain trials after a restart, which undoes the strain. They are run only once, when a failure
    first needs them.
    """

    def __init__(self, context: Context, strain: str) -> None:
        self._context = context
        self._strain = strain
        self._are_restarted = False

    def review(self, measurement: Measurement, judge: Judge) -> Measurement:
        """If `judge` fails the plain trials too, its hint takes the place of the measurement's."""
        if measurement.verdict != "fail" or not self._recordings:
            return measurement
        plain = judge(self._context, self._recordings)
        if plain.verdict != "fail":
            return measurement
        if self._are_restarted:
            finding = f"Plain trials after a restart fail too, so the cause is not {self._strain}."
        else:
            finding = (
                "Plain trials fail too. This rack cannot restart its motes to show whether "
                f"the cause is {self._strain}."
            )
        return replace(measurement, hint=f"{finding} {plain.hint}", requirements=plain.requirements)

    @cached_property
    def _recordings(self) -> list[Recording]:
        """The plain trials, or none if they could not be run: the failure in hand must
        not be lost.
        """
        context = self._context
        with contextlib.suppress(Suspicion, RackError):
            self._are_restarted = context.attempt(self._restart)
            size, firings = context.size(4), GOOD_RUN + 6
            return [
                context.record(Setup(name, size, 0.5, _PERIOD_SECONDS), firings, _THRESHOLDS, turn)
                for name in ALGORITHMS
                for turn in range(max(len(context.turns(size)), _FEWEST_TURNS))
            ]
        return []

    def _restart(self) -> bool:
        console = Console(self._context, 0)
        are_restarted = [console.reset(mote) for mote in console.fleet.usable]
        console.clear()
        return all(are_restarted)
