"""Where nodes that were watched from the air did not do as the rule asks, and how to say it.

Only what was seen is named: the motes, how often, and the worst cycle. A node's α or period is
named only if that one figure accounts for its moves, and the other nodes keep the rule.
"""

import statistics
from collections.abc import Iterator, Sequence
from functools import cached_property

from desync_hil.analysis.air_fit import Fit
from desync_hil.analysis.audit import Audit, Example
from desync_hil.analysis.breaches import Breach, Trouble, breaches
from desync_hil.analysis.fitted import Fitted, fitted, fitted_by_node
from desync_hil.analysis.limits import FALSE_ALARM
from desync_hil.analysis.rules import rule_of
from desync_hil.analysis.setup import Setup
from desync_hil.model import Cell, Noise
from desync_hil.rack.events import names

# These fail nothing. One chooses what a failure says, and the other whether to take more trials.
_LIKELY, _DOUBTFUL = 1e-3, 0.25
_OF_MOVES = (Trouble.STRAYS, Trouble.EXCUSES, Trouble.MISSES, Trouble.RESTS)


class Misconduct:
    """The audits of a cell's trials taken together, or that of its soak."""

    def __init__(
        self,
        cell: Cell,
        noise: Noise,
        sigma_ms: float,
        audits: dict[str, Audit],
        share: float = 1.0,
    ) -> None:
        """Take audits by names such as `trial 2`. `share` is as in breaches()."""
        self._cell, self._noise, self._sigma_ms = cell, noise, sigma_ms
        self._audits, self._share = audits, share
        self._total = sum(audits.values(), Audit())

    def fault(self) -> str:
        """Return the headline of a failure, which is empty if chance explains all."""
        if self._own_settings:
            return self._own_settings[0]
        found = self._breaches(FALSE_ALARM)
        if found and found[0].trouble not in _OF_MOVES:
            what = "kept a phase through the mix"
            if found[0].trouble is Trouble.MISSING_FIRES:
                what = "left out fires"
            return f"{self._who(found[0].motes)} {what}"
        motes = found[0].motes if found else tuple(self._off)
        if not motes:
            return ""
        verb = "does" if len(motes) == 1 else "do"
        return f"{self._who(motes)} {verb} not follow {self._cell.algorithm.upper()}'s rule"

    @property
    def is_in_doubt(self) -> bool:
        """Whether more trials may well show a fault."""
        figures = [figure for fit in self._fits.values() for figure in fit.figures]
        return any(figure.may_be_off for figure in figures) or bool(self._breaches(_DOUBTFUL))

    @property
    def has_unlike_nodes(self) -> bool:
        """Whether some node's own α or period is off, while another's is clearly right."""
        for name in ("alpha", "period"):
            figures = [getattr(fit, name) for fit in self._fits.values()]
            judged = [figure for figure in figures if figure and figure.error is not None]
            if any(each.is_off for each in judged) and not all(each.may_be_off for each in judged):
                return True
        return False

    def causes(self) -> list[str]:
        if self._own_settings:
            return [f"{text[0].upper()}{text[1:]}. {_OWN_CURE}" for text in self._own_settings]
        found = self._breaches(FALSE_ALARM) or self._breaches(_LIKELY)
        if found:
            return [self._cause(found[0])]
        offsets = [
            fit.offset.value for fit in self._off.values() if fit.offset and fit.offset.is_off
        ]
        motes = tuple(self._off)
        if offsets:
            seen = f"The settled cycles of {self._who(motes)} differ from the rule's by "
            return [f"{seen}{statistics.median(offsets) * 1000:+.1f} ms. {self.worst_move(motes)}"]
        return [self.worst_move(motes)] if motes else []

    def worst_move(self, motes: Sequence[int]) -> str:
        """Describe the worst cycle of these motes, and the rule."""
        examples = [
            (node.worst, node.mote, name)
            for name, audit in self._audits.items()
            for node in audit.nodes
            if node.worst and node.mote in motes
        ]
        hint = rule_of(Setup.of(self._cell)).hint
        if not examples:
            return hint
        example, mote, name = max(examples, key=lambda each: each[0].badness)
        return f"In cycle {example.cycle} of {name}, mote {mote} {self._did(example)}. {hint}"

    def _did(self, example: Example) -> str:
        asked = f"where the rule asks for a move of {example.asked * 1000:+.1f} ms"
        length = self._cell.period + example.made
        if length < self._cell.period / 4:
            return f"fired again after {length * 1000:.1f} ms, {asked}"
        return f"moved by {example.made * 1000:+.1f} ms, {asked}"

    def _cause(self, breach: Breach) -> str:
        who, often = self._who(breach.motes), f"{breach.times} of {breach.tries}"
        if breach.trouble is Trouble.KEPT_PHASES:
            return (
                f"In {often} times that they were mixed, {who} went on in the old phase. Every "
                "node must draw a new phase at every mix."
            )
        if breach.trouble is Trouble.MISSING_FIRES:
            return (
                f"{often} fires of {who} never came, or came most of a period late. That is more "
                "than the air loses."
            )
        if breach.trouble is Trouble.RESTS:
            seen = f"In {often} cycles in which the rule asks for a large move, {who} made none."
        elif breach.trouble is Trouble.MISSES:
            seen = f"In {often} cycles in which the rule asks for a large move, {who} made another."
        elif breach.trouble is Trouble.STRAYS:
            seen = f"{often} cycles of {who} do not follow the rule, even if a fire was lost."
        else:
            seen = (
                f"{often} cycles of {who} do not follow the rule, unless far more fires were lost "
                "than the air loses."
            )
        return f"{seen} {self.worst_move(breach.motes)}"

    def _who(self, motes: Sequence[int]) -> str:
        return "the nodes" if len(motes) > max(self._cell.nodes / 2, 1) else names(sorted(motes))

    def _breaches(self, false_alarm: float, audit: Audit | None = None) -> list[Breach]:
        return breaches(self._cell, self._noise, audit or self._total, false_alarm, self._share)

    @cached_property
    def _fits(self) -> dict[int, Fitted]:
        return fitted_by_node(self._cell, self._total, self._sigma_ms)

    @cached_property
    def _off(self) -> dict[int, Fitted]:
        """The nodes whose own α or period is not the cell's."""
        return {mote: fit for mote, fit in self._fits.items() if any(f.is_off for f in fit.figures)}

    @cached_property
    def _own_settings(self) -> list[str]:
        """Say which α or period a few nodes have, if that is all that is wrong."""
        if not 0 < len(self._off) <= self._cell.nodes / 2:
            return []
        if not all(fit.follows_rule and fit.fits_largest_moves for fit in self._off.values()):
            return []
        others = self._total.without(self._off)
        fits = [
            Fit(sigma_ms=self._sigma_ms, moves=n.moves, periods=n.periods) for n in others.nodes
        ]
        together = fitted(self._cell, fits)
        if not together.follows_rule or any(figure.may_be_off for figure in together.figures):
            return []
        if not together.fits_largest_moves or self._breaches(_LIKELY, others):
            return []
        return [text for mote, fit in self._off.items() for text in _settings_of(mote, fit)]


_OWN_CURE = "The other nodes keep to the cell, so look at what depends on the id or the board."


def _settings_of(mote: int, fit: Fitted) -> Iterator[str]:
    alpha, period = fit.alpha, fit.period
    if alpha and alpha.is_off:
        yield f"mote {mote} moves as if α were {alpha.value:.2f}, not {alpha.wanted:g}"
    if period and period.is_off:
        yield f"mote {mote} has a period of {period.value:.4f} s, not {period.wanted:g}"
