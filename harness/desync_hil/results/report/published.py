"""What the paper printed, to set beside a run. fixtures/paper-tables.csv has the same tables."""

from typing import NamedTuple

#: Pearson's r of the closed form and of the earlier estimate against the paper's measurements.
CORRELATIONS = {
    ("desync", 0.001): (0.9893, 0.8639),
    ("desync", 0.02): (0.9931, 0.9464),
    ("pco", 0.001): (0.9739, None),
    ("pco", 0.02): (0.9989, None),
}

# Tables II and III: theoretical and measured kbit/s of a node. With ten nodes, T = 1 s and a
# change every 100 s, each cycle costs a hundredth of a node's 8.6 kbit/s.
_SHARE_KBPS = 8.6
_BANDWIDTHS = {
    ("desync", 0.95, 0.001): (7.14, 6.55),
    ("desync", 0.95, 0.02): (7.91, 7.72),
    ("desync", 0.25, 0.001): (8.00, 7.41),
    ("desync", 0.25, 0.02): (8.26, 8.17),
    ("pco", 0.75, 0.001): (8.17, 6.90),
    ("pco", 0.75, 0.02): (8.34, 7.65),
    ("pco", 0.95, 0.001): (8.26, 7.54),
    ("pco", 0.95, 0.02): (8.34, 8.13),
}
# Table IV: the period chosen for a deadline of 10 s, and the seconds measured with it.
_DEADLINE = 10
_PERIODS = {
    ("desync", 0.25, 0.001): (1.43, 14.01),
    ("desync", 0.95, 0.001): (0.59, 12.15),
    ("desync", 0.25, 0.02): (2.50, 11.75),
    ("desync", 0.95, 0.02): (1.25, 10.38),
    ("pco", 0.25, 0.001): (0.50, 7.80),
    ("pco", 0.95, 0.001): (2.50, 18.75),
    ("pco", 0.25, 0.02): (0.91, 10.83),
    ("pco", 0.95, 0.02): (3.33, 12.65),
}


class Printed(NamedTuple):
    """Cycles to converge, worked back from a row of the paper's tables."""

    theoretical: int
    measured: float


def printed_cycles(algorithm: str, alpha: float, threshold: float) -> Printed | None:
    """Return the cycles that the paper gives for a cell, if it gives any.

    They come from Table IV, whose trials start with a mix as ours do, or else from Table II or III.
    """
    key = algorithm, alpha, threshold
    if key in _PERIODS:
        period, seconds = _PERIODS[key]
        return Printed(round(_DEADLINE / period), seconds / period)
    if key in _BANDWIDTHS:
        theoretical, measured = (100 * (1 - kbps / _SHARE_KBPS) for kbps in _BANDWIDTHS[key])
        return Printed(round(theoretical), measured)
    return None
