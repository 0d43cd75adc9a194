"""The acceptance checks. They see only serial messages and the base station's timestamps.

Each leans only on what those before it have shown, so the first to fail is nearest the cause.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from desync_hil.checks import (
    churn,
    mesh,
    noise,
    period,
    phases,
    protocol,
    reports,
    steady,
    update_rule,
    wrap,
)
from desync_hil.checks.context import Context
from desync_hil.experiment.measurement import Measurement

__all__ = ["CHECKS", "Context"]


class Check(NamedTuple):
    measure: Callable[[Context], list[Measurement]]
    seconds: float  # of rack time, on 16 nodes
    in_smoke: bool = False

    def run(self, context: Context) -> list[Measurement]:
        """A watchdog reset fails any check, though the work that it spoilt was repeated."""
        measurements = self.measure(context)
        resets = context.watchdog_resets()
        return (
            [resets, *measurements] if resets.value and resets not in measurements else measurements
        )


CHECKS = {
    "protocol": Check(protocol.check, 3, in_smoke=True),
    "mesh": Check(mesh.check, 0, in_smoke=True),
    "phases": Check(phases.check, 20, in_smoke=True),
    "period": Check(period.check, 20, in_smoke=True),
    "noise": Check(noise.check, 130, in_smoke=True),
    "update-rule-desync": Check(partial(update_rule.check, "desync"), 90, in_smoke=True),
    "update-rule-pco": Check(partial(update_rule.check, "pco"), 90, in_smoke=True),
    "reports": Check(reports.check, 90),
    "crowding": Check(steady.check_crowding, 60),
    "steady-state": Check(steady.check, 110),
    "timer-wrap": Check(wrap.check, 150),
    "join-and-leave": Check(churn.check, 80),
}
