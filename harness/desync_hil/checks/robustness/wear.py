"""Hundreds of trials without a reboot leave every mote as good as new."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from desync_hil.analysis.measurement import Measurement
from desync_hil.analysis.recording import Recording
from desync_hil.analysis.setup import Setup
from desync_hil.blame.signs import Suspicion
from desync_hil.checks.support import audit, plain_trials
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.normal_work import normal_work
from desync_hil.checks.support.plain_trials import PlainTrials
from desync_hil.model import ALGORITHMS
from desync_hil.model.cell import GOOD_RUN

# The trials, the reports and one node's `configure` commands each overflow a byte.
_BRIEF_TRIALS = 300  # on every node; only a few last until a firing
_WHOLE_TRIALS = 70  # on two nodes, as far as their four reports
_WHOLE_PERIOD_SECONDS = 0.1
_THRESHOLDS = (0.49, 0.45, 0.4, 0.35)
_HINT = "This came with use. Look for a counter, an index or a pool that runs out."


def check(context: Context) -> Iterator[Measurement]:
    whole: list[Recording] = []
    kinds_passed = set()
    try:
        for count in range(_BRIEF_TRIALS + _WHOLE_TRIALS):
            context.progress(f"trial {count + 1} of {_BRIEF_TRIALS + _WHOLE_TRIALS}")
            if count < _BRIEF_TRIALS:
                fires = count % 50 == 49
                kind = "firing" if fires else "brief"
                context.attempt(partial(_brief, context, fires))
            else:
                kind = ALGORITHMS[count % 2]
                setup = Setup(kind, 2, 0.5, _WHOLE_PERIOD_SECONDS)
                whole.append(context.record(setup, GOOD_RUN + 3, _THRESHOLDS))
            kinds_passed.add(kind)
    except Suspicion as error:
        cause = _HINT if kind in kinds_passed else "No trial of its kind had passed before it."
        text = f"{error}\n  It was in trial {count + 1} of a soak. {cause}"
        raise error.with_text(text) from None
    afterwards = normal_work(context, "the soak", _HINT, context.turns(4))
    plain = PlainTrials(context, "the soak")
    for judge in (plain_trials.untrue_reports, plain_trials.silent_nodes, audit.unheard_reports):
        yield plain.review(replace(judge(context, whole), hint=_HINT), judge)
    yield afterwards
    yield from context.sanitizer.measurements()


def _brief(context: Context, fires: bool) -> None:
    nodes = context.fleet.nodes(context.size())
    nodes[0].doubt_settings()  # so it is configured again
    # A long period keeps fires out of the way of the next mix.
    period = max(0.25, len(nodes) / 64) if fires else 60
    recording = context.mix(Setup("desync", len(nodes), 0.5, period))
    if fires:
        context.run(recording, 1)
