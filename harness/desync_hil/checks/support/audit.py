"""Holds reports to the node's own log, and to what the base station heard."""

from collections.abc import Iterable

from desync_hil.analysis.convergence import DEFINITION, Convergence, convergences_of, why_untrue
from desync_hil.analysis.cycles import fires_of
from desync_hil.analysis.limits import most_events
from desync_hil.analysis.measurement import Measurement, counted
from desync_hil.analysis.moment import Finding
from desync_hil.analysis.recording import Recording
from desync_hil.checks.support.context import Context
from desync_hil.model.cell import GOOD_RUN

_COLLISIONS = 0.01  # the share of radio reports that may meet another frame


def finding(node: Convergence, what: str = "") -> Finding:
    """Names the node and what is wrong, and points to the firings that its report rests on."""
    last = node.log.reported_after.get(node.index, node.log.count)
    if node.k is None and node.latest_k:
        last = node.latest_k + GOOD_RUN
    return Finding(f"{node}{what}", node.recording.moment(node.mote, last - GOOD_RUN, last))


def untrue_reports(recordings: Iterable[Recording], hint: str = "") -> Measurement:
    """Count the reports that contradict their node's log.

    If no `hint` is given, the measurement names the mistake that explains them.
    """
    nodes = convergences_of(recordings)
    untrue = [node for node in nodes if node.is_untrue]
    texts = [
        finding(node, f" reported k = {node.k}, but its log gives {node.latest_k or 'none yet'}")
        for node in untrue
    ]
    name = "reports that contradict the node's log"
    return counted(name, texts, hint or f"{why_untrue(nodes)} {DEFINITION}".lstrip(), cites=["A3"])


def silent_nodes(recordings: Iterable[Recording]) -> Measurement:
    silent = [
        finding(node)
        for node in convergences_of(recordings)
        if node.log.k(node.index) is None and node.latest_k and node.is_overdue(node.latest_k)
    ]
    hint = f"No report is sent, or the node takes good firings for bad ones. {DEFINITION}"
    return counted("nodes that converged but never reported", silent, hint, cites=["A3", "M9"])


def unheard_reports(context: Context, recordings: Iterable[Recording]) -> Measurement:
    """Count the reports that the base station has missed. One is due once the base station has
    heard the node's next fire.
    """
    due, recordings = [], list(recordings)
    for recording in recordings:
        if not recording.base_is_whole:
            continue
        latest = {fire.mote: fire.number for fire in fires_of(recording)}
        for node in convergences_of([recording]):
            if node.k is not None and node.k + GOOD_RUN <= latest.get(node.mote, 0):
                due.append(node)
    return counted(
        "reports not heard by radio",
        [finding(node) for node in due if node.index not in node.log.radio_reports],
        f"Of {len(due)}. A node must broadcast each report, in its own slot.",
        most_events(len(due), context.loss_in(recordings) + context.air.busy + _COLLISIONS),
        cites=["F5"],
    )


def unconverged_nodes(
    recordings: Iterable[Recording], hint: str = "The model's deadline passed."
) -> Measurement:
    """Count the nodes that never converged, in trials that ran to their deadline."""
    unsettled = [
        finding(node, f", in {node.log.count} firings")
        for node in convergences_of(recordings)
        if node.log.k(node.index) is None and not node.latest_k
    ]
    return counted("nodes that never converged", unsettled, hint, cites=["A4"])
