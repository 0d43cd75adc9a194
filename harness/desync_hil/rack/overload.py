"""Tells a base station whose serial line is full from one that has hung or has a bad cable."""

from collections.abc import Sequence

from desync_hil.errors import RackError
from desync_hil.rack.fleet import Fleet
from desync_hil.wire import ticks
from desync_hil.wire.messages import Heard

_LINE_BYTES_PER_SECOND = 11520
_ADDED_BYTES = 23  # by a `heard` message and its serial framing
_STRETCH_FRAMES = 32
_FULL = 0.9


def require_room(fleet: Fleet) -> None:
    """Raise if a test's own program has lately sent more than the base station could forward.

    Firmware under test that floods the air has only itself to blame, so that is not looked for.
    """
    if not any(mote.is_foreign for mote in fleet.motes.values()):
        return
    heard = [each for each in fleet.lines.waiting(fleet.base) if isinstance(each, Heard)]
    for end in range(_STRETCH_FRAMES, len(heard) + 1, _STRETCH_FRAMES // 2):
        stretch = heard[end - _STRETCH_FRAMES : end]
        length = sum(len(each.frame) for each in stretch) / len(stretch)
        most = _LINE_BYTES_PER_SECOND / (length + _ADDED_BYTES)
        if _has_gaps(stretch) and len(stretch) >= _FULL * most * _seconds(stretch):
            raise RackError(
                f"{fleet.base}, the base station, is overloaded: its serial line carries at most "
                f"{most:.0f} frames of {length:.0f} bytes a second, and more are on the air. "
                "Have the nodes send less often, or flash fewer of them"
            )


def _has_gaps(stretch: Sequence[Heard]) -> bool:
    return (stretch[-1].counter - stretch[0].counter) % (1 << 16) >= len(stretch)


def _seconds(stretch: Sequence[Heard]) -> float:
    """Return how long these frames took by the base station's clock, so that the host's speed has
    no say.
    """
    return (stretch[-1].sfd - stretch[0].sfd) % ticks.WRAP / ticks.TICKS_PER_SECOND
