"""What an inspector finds inside the motes: long handlers, overruns, races and misused chips."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from desync_hil.analysis.measurement import Measurement, counted
from desync_hil.checks.support.layout import layout_of
from desync_hil.imote2 import SMALLEST_STACK, Finding, Inspection
from desync_hil.rack.capabilities import Inspector
from desync_hil.rack.events import names
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.image import Image

# The UART's FIFO fills in 5.5 ms. But stock TinyOS, which runs at 13 MHz, takes up to 8.
_LONGEST_MS = 9.0
_MISUSE = "The emulator carries on, but a real chip need not."
_DOUBTFUL = (
    "A published driver does the same, or no text is known to forbid it, so this fails nothing."
)
_LIMIT = "The emulator cannot tell what this does to a board. If it is meant, use a physical rack."


class Sanitizer:
    """Watches these motes, or all, from now on. On a rack with no inspector it finds nothing."""

    def __init__(self, fleet: Fleet, motes: Iterable[int] | None = None) -> None:
        self._fleet = fleet
        self._ids = list(fleet.motes if motes is None else motes)
        self._first: dict[tuple[int, bytes], dict[str, int]] = {}  # each mode's stack pointer
        for inspector, mote, image in self._motes():
            layout = layout_of(image.elf)
            spans = (each.addresses for each in layout.variables)
            inspector.guard(mote, layout.padding.values(), spans)
            self._first[mote, image.elf] = inspector.inspect(mote).lowest_stack

    def measurements(self) -> list[Measurement]:
        seen = self._seen()
        if not seen:
            return []
        stacks = [text for each in seen for text in self._stack_overruns(*each)]
        buffers = [text for each in seen for text in _buffer_overruns(*each)]
        races = [text for mote, image, each in seen for text in _races(mote, image, each.race)]
        misuses = _shared((mote, image, each.misuse) for mote, image, each in seen)
        doubtful = _shared((mote, image, each.doubtful) for mote, image, each in seen)
        unmodelled = _shared((mote, image, each.unmodelled) for mote, image, each in seen)
        return [
            counted("stack overruns", stacks, "Give that stack more room, or put less on it."),
            counted("buffer overruns", buffers, "Check the size of that variable, and the index."),
            counted("races with interrupts", races, "Mask interrupts from the load to the store."),
            counted("chips used against their data sheets", misuses, _MISUSE),
            replace(counted("doubtful uses of chips", doubtful, _DOUBTFUL), warns=True),
            replace(counted("settings that are not emulated", unmodelled, _LIMIT), of_rack=True),
            _longest_stretch(seen),
        ]

    def precautions_left_out(self) -> list[str]:
        return _shared((mote, image, each.careless) for mote, image, each in self._seen())

    def _seen(self) -> list[tuple[int, Image, Inspection]]:
        return [(id, image, inspector.inspect(id)) for inspector, id, image in self._motes()]

    def _motes(self) -> Iterator[tuple[Inspector, int, Image]]:
        if inspector := self._fleet.capabilities.inspector:
            for mote in self._ids:
                if image := inspector.image(mote):
                    yield inspector, mote, image

    def _stack_overruns(self, mote: int, image: Image, seen: Inspection) -> Iterator[str]:
        first, layout = self._first.get((mote, image.elf), {}), layout_of(image.elf)
        for mode, lowest in seen.lowest_stack.items():
            holder = layout.holder(lowest)
            if holder and len(holder.addresses) < SMALLEST_STACK:
                yield f"the {mode} stack of mote {mote} has run into `{holder.name}`"
        bottom, top = seen.lowest_stack.get("irq", 0), seen.first_stack.get("irq", 0)
        for mode, used in first.items():
            if mode != "irq" and bottom < used < top:
                yield f"the irq stack of mote {mote} has run into its {mode} stack"


def _place(image: Image, pc: int) -> str:
    return image.describe(pc) or f"PC {pc:#010x}"


def _buffer_overruns(mote: int, image: Image, seen: Inspection) -> Iterator[str]:
    overrun = seen.guarded
    if not overrun:
        return
    layout, place = layout_of(image.elf), _place(image, overrun.pc)
    padded = (each for each, padding in layout.padding.items() if overrun.address in padding)
    if variable := next(padded, layout.holder(overrun.address)):
        yield f"mote {mote} wrote past the end of `{variable.name}`, at {place}"


def _races(mote: int, image: Image, race: Finding | None) -> Iterator[str]:
    if not race:
        return
    variable = layout_of(image.elf).holder(race.address)
    if variable:
        place = _place(image, race.pc)
        yield f"mote {mote} stored a stale `{variable.name}` at {place}, after {race.text}"


def _shared(findings: Iterable[tuple[int, Image, Finding | None]]) -> list[str]:
    """One line for the motes that have the same finding."""
    motes = defaultdict(list)
    for mote, image, finding in findings:
        if finding:
            motes[f"{finding.text}, at {_place(image, finding.pc)}"].append(mote)
    return [f"{names(sharing)}: {text}" for text, sharing in motes.items()]


def _longest_stretch(seen: list[tuple[int, Image, Inspection]]) -> Measurement:
    stretches = [
        (stretch, mote, image, what)
        for mote, image, each in seen
        for stretch, what in (
            (each.longest_handler, "an interrupt handler"),
            (each.longest_masked, "code that masks interrupts"),
        )
        if stretch
    ]
    milliseconds, detail = 0.0, ""
    if stretches:
        stretch, mote, image, what = max(stretches, key=lambda each: each[0].seconds)
        milliseconds, detail = stretch.seconds * 1e3, f"mote {mote}, in {what}"
        if milliseconds > _LONGEST_MS:
            detail += f", at {_place(image, stretch.pc)}"
            caller = image.symbol_at(stretch.caller)
            if caller and caller not in detail:
                detail += f", perhaps called from {_place(image, stretch.caller)}"
    return Measurement(
        "longest time with interrupts blocked",
        milliseconds,
        high=_LONGEST_MS,
        unit="ms",
        detail=detail,
        hint="Meanwhile frames are misdated, firings are late and serial bytes are lost. "
        "Move the slow work to the main loop.",
    )
