"""The rack from run to run: its air, its worst links and the motes that needed help."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from desync_hil.plural import plural
from desync_hil.rack.events import Step
from desync_hil.results.entries import FoundAir
from desync_hil.results.report.health import shade_of
from desync_hil.results.summary import Summary
from desync_hil.results.wording import percent, recoveries

_LINKS = 6  # the worst of each rack are shown
_NOTABLE_LOSS = 0.02
_RECOVERIES = (Step.RECOVERED, Step.REBOOT, Step.WATCHDOG_RESET)


class Entry(NamedTuple):
    text: str
    shade: int | None = None  # from 0 for well to 4 for bad; None if nothing is known


class Row(NamedTuple):
    title: str
    entries: list[Entry]  # one for each run


def rows(summaries: Sequence[Summary]) -> list[Row]:
    racks = _racks(summaries)
    found = []
    for rack in racks:
        prefix = f"{rack}: " if len(racks) > 1 else ""
        for row in (*_air_rows(_airs(summaries, rack)), *_mote_rows(summaries, rack)):
            found.append(Row(prefix + row.title, row.entries))
    return found


def remarks(summaries: Sequence[Summary]) -> Iterator[str]:
    """A sentence on each rack's worst link, if that loses twice as much as in the first run."""
    for rack in _racks(summaries):
        *earlier, latest = _airs(summaries, rack)
        first = next((airs for airs in earlier if airs), None)
        if not (first and latest):
            continue
        for sender, receiver in _worst_links([first, latest]):
            was, now = _loss(first, sender, receiver), _loss(latest, sender, receiver)
            if now >= max(2 * was, _NOTABLE_LOSS):
                yield (
                    f"On {rack}, the link from mote {sender} to mote {receiver} has decayed: "
                    f"it lost {percent(was)} of the frames at first, and now loses {percent(now)}."
                )
                break


def _racks(summaries: Sequence[Summary]) -> list[str]:
    names = [air.rack for summary in summaries for air in summary.air]
    names += [event.rack for summary in summaries for event in summary.events]
    return list(dict.fromkeys(names))


def _airs(summaries: Sequence[Summary], rack: str) -> list[list[FoundAir]]:
    """Return what each run's surveys have found on this rack."""
    return [[air for air in summary.air if air.rack == rack] for summary in summaries]


def _loss(airs: list[FoundAir], sender: int, receiver: int) -> float:
    return max(_loss_in(sender, receiver, air) for air in airs)


def _worst_links(runs: list[list[FoundAir]]) -> list[tuple[int, int]]:
    """Return the worst of the links that stood out in any run, going first by the latest survey."""
    surveyed = [airs for airs in runs if airs]
    links = sorted({link[:2] for airs in surveyed for air in airs for link in air.links})

    def badness(link: tuple[int, int]) -> tuple[float, float]:
        losses = [_loss(airs, *link) for airs in surveyed]
        return losses[-1], max(losses)

    return sorted(links, key=badness, reverse=True)[:_LINKS]


def _air_rows(runs: list[list[FoundAir]]) -> Iterator[Row]:
    """Yield the rows about the air. Each entry is the worst that a survey of its run has found."""

    def row(title: str, share_in: Callable[[FoundAir], float]) -> Row:
        entries = []
        for airs in runs:
            if airs:
                worst = max(map(share_in, airs))
                entries.append(Entry(percent(worst), shade_of(worst)))
            else:
                entries.append(Entry("–"))
        return Row(title, entries)

    if not any(runs):
        return
    yield row("Frames that reach nobody", lambda air: air.misfire)
    yield row("Loss on an ordinary link", lambda air: air.link_loss)
    yield row("Waits for the channel", lambda air: air.busy)
    for sender, receiver in _worst_links(runs):
        yield row(f"Loss from mote {sender} to {receiver}", partial(_loss_in, sender, receiver))


def _loss_in(sender: int, receiver: int, air: FoundAir) -> float:
    return air.air.loss(sender, receiver)


def _mote_rows(summaries: Sequence[Summary], rack: str) -> Iterator[Row]:
    steps = [
        Counter((event.mote, event.step) for event in summary.events if event.rack == rack)
        for summary in summaries
    ]
    troubled = {
        mote
        for counts in steps
        for mote, step in counts
        if mote is not None and step in (*_RECOVERIES, Step.QUARANTINE)
    }
    for mote in sorted(troubled):
        entries = []
        for summary, counts in zip(summaries, steps, strict=True):
            is_lost = any((e.rack, e.mote) == (rack, mote) for e in summary.quarantined)
            recovered = sum(counts[mote, step] for step in _RECOVERIES)
            entries.append(_mote_entry(recovered, counts[mote, Step.QUARANTINE], is_lost))
        yield Row(f"Mote {mote}", entries)


def _mote_entry(recovered: int, quarantines: int, is_lost: bool) -> Entry:
    parts = [recoveries(recovered)] if recovered else []
    if is_lost:
        return Entry(", ".join([*parts, "left in quarantine"]), 4)
    if quarantines:
        return Entry(", ".join([*parts, plural(quarantines, "quarantine")]), 3)
    return Entry(", ".join(parts), min(recovered, 2))
