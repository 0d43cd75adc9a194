"""The acceptance checks. docs/reference/checks.md says what each one holds.

Each leans only on what those before it have shown, so the first to fail is nearest the cause.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from desync_hil.analysis.measurement import Measurement, State
from desync_hil.blame.signs import Sign, Suspicion
from desync_hil.blame.table import is_proof
from desync_hil.checks.algorithm import (
    crowding,
    join_and_leave,
    noise,
    own_log,
    period,
    phases,
    reports,
    steady_state,
    update_rule,
)
from desync_hil.checks.algorithm import range as range_check
from desync_hil.checks.optional import extras, precision
from desync_hil.checks.protocol import (
    broken_hardware,
    commands,
    mesh,
    messages,
    protocol,
    radio,
    transmit,
    walks,
)
from desync_hil.checks.robustness import long_trial, rough_channel, rough_line, timer_wrap, wear
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.needs import Need, why_not_tried
from desync_hil.errors import RackError
from desync_hil.rack.capabilities import Capability
from desync_hil.rack.mote import suspect
from desync_hil.wire.messages import Extra

__all__ = ["CHECKS", "Context", "suspicion_of"]


class Check(NamedTuple):
    measure: Callable[[Context], Iterable[Measurement]]
    seconds: float  # of rack time, on 16 nodes
    in_smoke: bool = False
    needs: Sequence[Need] = ()  # without which it takes no time

    def seconds_with(self, offered: Collection[Capability], required: Collection[str]) -> float:
        return 0 if why_not_tried(self.needs, offered, required) else self.seconds

    def run(self, context: Context) -> list[Measurement]:
        """Run the check, and return its measurements.

        If an error cuts it short, the measurements that had failed are reported ahead of the error.
        """
        measurements: list[Measurement] = []
        try:
            for each in self.measure(context):
                measurements.append(_without_guess(context, each, measurements))
        except (Suspicion, RackError) as error:
            earlier = suspicion_of(context, _with_inner_faults(context, measurements))
            if not earlier:
                raise
            text = f"{earlier}\n{error}"
            if isinstance(error, Suspicion) and is_proof(error.sign, context.fleet.trust):
                raise error.with_text(text) from None
            raise earlier.with_text(text) from None
        return _with_inner_faults(context, measurements)


def _without_guess(
    context: Context, measurement: Measurement, earlier: list[Measurement]
) -> Measurement:
    """Replace the hint of a measurement that has no value. A hint explains a wrong value, and would
    mislead where there is none.
    """

    def is_unmeasured(each: Measurement) -> bool:
        return each.value is None and each.verdict == "fail"

    if not is_unmeasured(measurement):
        return measurement
    if any(map(is_unmeasured, earlier)):  # the advice is given once
        return replace(measurement, hint="")
    if context.failed_before:
        advice = f"Start with the check `{context.failed_before}`, which failed before this one."
    else:
        advice = "Its other measurements, or the checks before this one, should show why."
    hint = f"The check could measure nothing here, so the fault may lie elsewhere. {advice}"
    return replace(measurement, hint=hint)


def suspicion_of(context: Context, measurements: list[Measurement]) -> Suspicion | None:
    """Return the suspicion that a check's measurements give rise to, if any of them has failed."""
    failed = [each for each in measurements if each.verdict == "fail"]
    if not failed:
        return None
    is_inside = any(each.verdict == "fail" for each in context.sanitizer.measurements())
    return suspect(
        Sign.INNER_FAULT if is_inside else Sign.BROKEN_LIMIT,
        context.fleet.usable,
        seen=replace(failed[0], hint="", requirements=()).explain(),
        text="\n".join(each.explain() for each in failed),
    )


def _with_inner_faults(context: Context, measurements: list[Measurement]) -> list[Measurement]:
    """Add what went wrong inside a mote to a check's measurements.

    Such a fault fails any check, and it comes first because it explains the rest.
    """
    inner = *context.sanitizer.measurements(), context.watchdog_resets()
    found = {each.name: each for each in inner if each.state is not State.PASS}
    faults = [each for each in found.values() if not each.warns]
    warnings = [each for each in found.values() if each.warns]
    return [*faults, *(each for each in measurements if each.name not in found), *warnings]


CHECKS = {
    "protocol": Check(protocol.check, 3, in_smoke=True),
    "mesh": Check(mesh.check, 0, in_smoke=True),
    "messages": Check(messages.check, 5, in_smoke=True),
    "radio": Check(radio.check, 0, in_smoke=True),
    "period": Check(period.check, 20, in_smoke=True),
    "commands": Check(commands.check, 0, in_smoke=True),
    "phases": Check(phases.check, 20, in_smoke=True),
    "noise": Check(noise.check, 130, in_smoke=True),
    "update-rule-desync": Check(update_rule.check_desync, 90, in_smoke=True),
    "update-rule-pco": Check(update_rule.check_pco, 90, in_smoke=True),
    "reports": Check(reports.check, 210),
    # It names a clipped setting before others draw one at random.
    "range": Check(range_check.check, 440),
    "own-log": Check(own_log.check, 20),
    "rough-line": Check(rough_line.check, 15),
    "transmit": Check(transmit.check, 10),
    "rough-channel": Check(rough_channel.check, 30),
    "broken-hardware": Check(broken_hardware.check, 0),
    "extras": Check(extras.check, 0),
    "precision": Check(precision.check, 50, needs=[Extra.PRECISION]),
    "crowding": Check(crowding.check, 60),
    "steady-state": Check(steady_state.check, 110),
    "timer-wrap": Check(timer_wrap.check, 150),
    "join-and-leave": Check(join_and_leave.check, 80),
    "walks": Check(walks.check, 40),
    "wear": Check(wear.check, 110),
    "long-trial": Check(long_trial.check, long_trial.RACK_SECONDS, needs=long_trial.NEEDS),
}
