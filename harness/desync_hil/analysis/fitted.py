"""α and the period, fitted to all of a cell's trials, and whether they are what it asks for.

Firmware may date the fires that it hears a little late, which adds the same to every pull. So the
line that gives α has an intercept of its own, and the period comes from other cycles.
"""

import math
import statistics
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from desync_hil.analysis.air_fit import COARSEST_TICK, FINE_TICK, Fit
from desync_hil.analysis.audit import Audit, Conduct
from desync_hil.analysis.estimates import weighted_median
from desync_hil.analysis.limits import Z, most_events
from desync_hil.analysis.rules import rule_of
from desync_hil.analysis.setup import Setup
from desync_hil.model import Cell
from desync_hil.model.arrays import Bools, Floats

_ALPHA_ALLOWANCE = 0.05  # of α
_PERIOD_ALLOWANCE = 0.005  # of the period
# Correct firmware strays in a cycle where it lost a fire that the listener heard, or had to wait.
_STRAYS_BY_CHANCE = 0.25
_STRAYS_OF_A_GOOD_FIT = 0.1
_CLEARLY_BETTER = 0.9  # of one fit's misfit over another's
_FEWEST_CYCLES = 12
_LARGEST_MOVES = 3
_MOST_CYCLES_PAIRED = 200


class Figure(NamedTuple):
    """A fitted value. One with no `error` is only rough, and is never called off."""

    value: float
    wanted: float
    error: float | None = None  # the most that chance explains
    bias: float = 0.0  # the most that rounding and the back-off explain
    allowance: float = 0.0

    @property
    def margin(self) -> float | None:
        """How far the value may be from the wanted one."""
        return None if self.error is None else self.error + self.bias + self.allowance

    @property
    def is_off(self) -> bool:
        return self.margin is not None and abs(self.value - self.wanted) > self.margin

    @property
    def may_be_off(self) -> bool:
        """Whether more trials could show that the value is off."""
        return self.error is not None and abs(self.value - self.wanted) > self.bias + self.allowance


class Fitted(NamedTuple):
    alpha: Figure | None = None
    period: Figure | None = None
    sigma_ms: float | None = None
    moves: int = 0  # cycles whose pull stands out of the noise
    strays: int = 0  # those of them that the fitted α does not explain
    misfits_of_others: tuple[float, ...] = ()  # of each trial that has one
    may_be_offset: bool = False  # whether the line of the moves may lie apart from the period
    fits_largest_moves: bool = True  # false if the line holds only for the small ones
    offset: Figure | None = None  # by how much one node's settled moves exceed the rule's

    @property
    def figures(self) -> list[Figure]:
        return [figure for figure in (self.alpha, self.period, self.offset) if figure]

    @property
    def is_complete(self) -> bool:
        """Whether both figures can be judged."""
        return all(figure and figure.error is not None for figure in (self.alpha, self.period))

    @property
    def breaks_rule(self) -> bool:
        """Whether more moves stray than chance explains, or wrong fires fit trial after trial."""
        misfits = self.misfits_of_others
        if len(misfits) >= 2 and max(misfits) < _CLEARLY_BETTER:
            return True
        return self.strays > most_events(self.moves, _STRAYS_BY_CHANCE)

    @property
    def heeds_wrong_fires(self) -> bool:
        return (_median(self.misfits_of_others) or 1) < _CLEARLY_BETTER

    @property
    def follows_rule(self) -> bool:
        """Whether one α explains the moves so well that the figures can be taken at their word."""
        misfit = _median(self.misfits_of_others)
        is_shown = self.moves >= _FEWEST_CYCLES / 2
        if misfit is not None:
            is_shown = misfit >= 1
        has_few_strays = self.strays <= 1 + _STRAYS_OF_A_GOOD_FIT * self.moves
        return is_shown and has_few_strays and not self.may_be_offset


def fitted_by_node(cell: Cell, audit: Audit, sigma_ms: float) -> dict[int, Fitted]:
    """Fit each node's own α and period.

    One node has few moves, so the rounding of a coarse timer does not average out. It shows as
    the scatter of the moves about each node's own line, which is taken from the usual node.
    """
    scatters = [_scatter(node.moves) for node in audit.nodes if len(node.moves) > 4]
    scatter = min(statistics.median(scatters or [math.inf]), COARSEST_TICK / 2)
    tick = min(max(math.sqrt(12) * scatter, FINE_TICK), COARSEST_TICK)
    sigma_ms = max(sigma_ms, 1000 * scatter)
    return {node.mote: _fitted_alone(cell, node, sigma_ms, tick) for node in audit.nodes}


def _fitted_alone(cell: Cell, node: Conduct, sigma_ms: float, tick: float) -> Fitted:
    """Fit one node's α, period and offset. A stray among its largest moves could set the slope, so
    those only have to confirm it.
    """
    sigma = sigma_ms / 1000
    by_size = sorted(node.moves, key=lambda move: abs(move[0]))
    smaller, largest = by_size[:-_LARGEST_MOVES], by_size[-_LARGEST_MOVES:]
    fit = fitted(cell, [Fit(None, None, sigma_ms, tuple(smaller), node.periods)], tick)
    if fit.alpha and fit.alpha.error is not None:
        alpha, doubt = fit.alpha.value, fit.alpha.error + fit.alpha.bias
        period = fit.period.value if fit.period else cell.period
        is_confirmed = all(
            abs(length - period - alpha * pull) <= doubt * abs(pull) + 4 * sigma + 2 * tick
            for pull, length in largest
        )
        fit = fit._replace(fits_largest_moves=fit.fits_largest_moves and is_confirmed)
    return fit._replace(offset=_offset(cell, node.offsets, sigma, tick))


def _offset(cell: Cell, offsets: Sequence[float], sigma: float, tick: float) -> Figure | None:
    """Estimate by how much a node's settled moves exceed the rule's.

    The figure has the period's margin, and a mean back-off more for dating the others' fires late.
    """
    figure = _period(cell, np.array(offsets), sigma, tick)
    return figure and figure._replace(wanted=0.0, bias=figure.bias + math.sqrt(3) * sigma)


def _scatter(moves: Sequence[tuple[float, float]]) -> float:
    pulls, lengths = np.array(moves).T
    pulls, lengths = pulls - pulls.mean(), lengths - lengths.mean()
    rest = lengths - pulls * (pulls @ lengths) / max(pulls @ pulls, 1e-12)
    return math.sqrt(rest @ rest / (len(moves) - 2))


def fitted(cell: Cell, fits: Sequence[Fit], tick: float = FINE_TICK) -> Fitted:
    """Fit α and the period to all of a cell's trials together.

    `tick` is that of the coarsest timer that the nodes may have, in seconds.
    """
    sigma_ms = _median(fit.sigma_ms for fit in fits)
    if sigma_ms is None:
        return Fitted()
    sigma, alpha, strays, may_be_offset = sigma_ms / 1000, None, 0, False
    fits_largest_moves = True
    period = _period(cell, np.array([each for fit in fits for each in fit.periods]), sigma, tick)
    pulls, lengths = np.array([move for fit in fits for move in fit.moves]).reshape(-1, 2).T
    if len(pulls) >= _FEWEST_CYCLES:
        is_near = _near_one_line(pulls, lengths, sigma)
        strays = int((~is_near).sum())
        is_large = np.abs(pulls) >= np.quantile(np.abs(pulls), 0.75)
        fits_largest_moves = bool(is_near[is_large].mean() >= 1 - 2 * _STRAYS_OF_A_GOOD_FIT)
        pulls, lengths = pulls[is_near], lengths[is_near]
        if alpha := _alpha(cell, pulls, lengths, sigma, tick):
            intercept = float(lengths.mean() - alpha.value * pulls.mean())
            may_be_offset = _may_be_offset(cell, intercept, alpha.value, period, sigma)
    return Fitted(
        alpha or _rough((fit.alpha for fit in fits), cell.alpha),
        period or _rough((fit.period for fit in fits), cell.period),
        sigma_ms,
        sum(len(fit.moves) for fit in fits),
        strays,
        tuple(fit.misfit_of_others for fit in fits if fit.misfit_of_others is not None),
        may_be_offset,
        fits_largest_moves,
    )


def _may_be_offset(
    cell: Cell, intercept: float, alpha: float, period: Figure | None, sigma: float
) -> bool:
    """Whether the line of the moves may lie apart from the period.

    That is so for PCO that is built for another W: it listens for another time, which also bends
    the slope.
    """
    only_delays = rule_of(Setup.of(cell)).only_delays
    if only_delays and not period:
        return True
    expected = period.value if period else cell.period
    if only_delays and period:  # its interval opens later with a longer period
        expected -= alpha * (period.value - cell.period) * (1 - 1 / cell.nodes)
    return abs(intercept - expected) > 4 * sigma + 2 * FINE_TICK


def _near_one_line(pulls: Floats, lengths: Floats, sigma: float) -> Bools:
    """Return which cycles lie near Theil and Sen's line, whose slope is the median of the slopes
    between two cycles.
    """
    first, second = np.triu_indices(min(len(pulls), _MOST_CYCLES_PAIRED), 1)
    run, rise = pulls[second] - pulls[first], lengths[second] - lengths[first]
    slope = weighted_median(rise / np.where(run, run, 1), np.abs(run))
    return _near_median(lengths - slope * pulls, sigma)


def _near_median(values: Floats, sigma: float) -> Bools:
    return np.abs(values - np.median(values)) <= 4 * sigma + 2 * FINE_TICK


def _alpha(cell: Cell, pulls: Floats, lengths: Floats, sigma: float, tick: float) -> Figure | None:
    """Fit α as a slope by least squares, or return None if the pulls are too few or too alike."""
    if len(pulls) < _FEWEST_CYCLES:
        return None
    low, high = np.quantile(pulls, [0.2, 0.8])  # so that no stray or two can set the slope
    if high - low <= 4 * sigma + FINE_TICK:
        return None
    centred = pulls - pulls.mean()
    weights = centred / (centred @ centred)
    alpha = float(weights @ lengths)
    # A length is off by one back-off less (1 − α) of another, which it shares with the last cycle.
    error = Z * sigma * (1 + abs(1 - alpha)) * math.hypot(*weights)
    # A timer that rounds down loses half a tick of each move. A node's own back-off is in its
    # pull as well as in its length, which draws the slope towards 1.
    bias = (tick / 2 + sigma**2 / float(pulls.std())) * float(np.abs(weights).sum())
    return Figure(alpha, cell.alpha, error, bias, _ALPHA_ALLOWANCE * cell.alpha)


def _period(cell: Cell, periods: Floats, sigma: float, tick: float) -> Figure | None:
    if len(periods) < _FEWEST_CYCLES:
        return None
    kept = periods[_near_median(periods, sigma)]
    if len(kept) < max(_FEWEST_CYCLES, 2 / 3 * len(periods)):
        return None
    error = Z * sigma * math.sqrt(2 / len(kept))
    # A node may time its cycle, and date the fires of others, from when a frame has been sent.
    mean_back_off = math.sqrt(3) * sigma
    bias = mean_back_off + 2 * tick
    return Figure(float(kept.mean()), cell.period, error, bias, _PERIOD_ALLOWANCE * cell.period)


def _rough(values: Iterable[float | None], wanted: float) -> Figure | None:
    middle = _median(values)
    return None if middle is None else Figure(middle, wanted)


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.median(known) if known else None
