"""The acceptance checks, one to a module. docs/checks.md says what each one holds.

Each leans only on what those before it have shown, so the first to fail is nearest the cause.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from desync_hil.checks import (
    churn,
    commands,
    extras,
    hardware,
    long_trial,
    mesh,
    messages,
    noise,
    own_log,
    period,
    phases,
    precision,
    protocol,
    radio,
    ranges,
    reports,
    rough_channel,
    rough_line,
    steady,
    transmit,
    update_rule,
    walks,
    wear,
    wrap,
)
from desync_hil.checks.support.context import Context
from desync_hil.errors import FirmwareError, RackError
from desync_hil.experiment.measurement import Measurement

__all__ = ["CHECKS", "Context"]


class Check(NamedTuple):
    measure: Callable[[Context], Iterable[Measurement]]
    seconds: float  # of rack time, on 16 nodes
    in_smoke: bool = False
    more_if_emulated: float = 0

    def seconds_on(self, emulated: bool) -> float:
        return self.seconds + (self.more_if_emulated if emulated else 0)

    def run(self, context: Context) -> list[Measurement]:
        """Where an error cuts the check short, the measurements that had failed come before it."""
        measurements: list[Measurement] = []
        try:
            for each in self.measure(context):
                measurements.append(each)
        except (FirmwareError, RackError) as error:
            causes = _failures(_with_inner_faults(context, measurements))
            if causes or isinstance(error, FirmwareError):
                causes += _failures(context.inside.suspicions())
            if not causes:
                raise
            raise FirmwareError("\n".join([*causes, str(error)])) from None
        measurements = _with_inner_faults(context, measurements)
        return measurements + (context.inside.suspicions() if _failures(measurements) else [])


def _failures(measurements: list[Measurement]) -> list[str]:
    return [each.explain() for each in measurements if each.verdict == "fail"]


def _with_inner_faults(context: Context, measurements: list[Measurement]) -> list[Measurement]:
    """What went wrong inside a mote fails any check. It comes first, as it explains the rest."""
    inner = *context.inside.measurements(), context.watchdog_resets()
    faults = {each.name: each for each in inner if each.verdict != "pass"}
    return [*faults.values(), *(each for each in measurements if each.name not in faults)]


CHECKS = {
    "protocol": Check(protocol.check, 3, in_smoke=True),
    "mesh": Check(mesh.check, 0, in_smoke=True),
    "messages": Check(messages.check, 5, in_smoke=True),
    "radio": Check(radio.check, 0, in_smoke=True),
    "period": Check(period.check, 20, in_smoke=True),
    "commands": Check(commands.check, 0, in_smoke=True),
    "phases": Check(phases.check, 20, in_smoke=True),
    "noise": Check(noise.check, 130, in_smoke=True),
    "update-rule-desync": Check(partial(update_rule.check, "desync"), 90, in_smoke=True),
    "update-rule-pco": Check(partial(update_rule.check, "pco"), 90, in_smoke=True),
    "reports": Check(reports.check, 210),
    "range": Check(ranges.check, 440),  # names a clipped setting before others draw one at random
    "own-log": Check(own_log.check, 20),
    "rough-line": Check(rough_line.check, 15),
    "transmit": Check(transmit.check, 10),
    "rough-channel": Check(rough_channel.check, 30),
    "broken-hardware": Check(hardware.check, 0),
    "extras": Check(extras.check, 0),
    "precision": Check(precision.check, 50),
    "crowding": Check(steady.check_crowding, 60),
    "steady-state": Check(steady.check, 110),
    "timer-wrap": Check(wrap.check, 150),
    "join-and-leave": Check(churn.check, 80),
    "walks": Check(walks.check, 40),
    "wear": Check(wear.check, 110),
    "long-trial": Check(long_trial.check, 0, more_if_emulated=long_trial.RACK_SECONDS),
}
