"""What a case may need before it can be tried: a capability of the rack, or a promised extra."""

from collections.abc import Collection, Iterable

from desync_hil.rack.capabilities import Capability
from desync_hil.wire.messages import Extra

Need = Capability | Extra

EXTRAS = {name.lower(): extra for name, extra in Extra.__members__.items()}
_NAMES = {extra: name for name, extra in EXTRAS.items()}
# These hold firmware to the habits of the shipped one. A lab's copy of that still promises them
# after a harmless change, so the promise alone is not enough.
_ONLY_IF_REQUIRED = (Extra.PRECISION, Extra.CARE)


def why_not_tried(
    needs: Iterable[Need], offered: Collection[Capability], required: Collection[str]
) -> str | None:
    """Return why these needs are not met, as far as the rack and the run's options tell, or None.

    Only the firmware itself can say which extras it promises.
    """
    for need in needs:
        if isinstance(need, Capability):
            if need not in offered:
                return f"this rack cannot {need.value}, as an emulated one can"
        elif need in _ONLY_IF_REQUIRED and _NAMES[need] not in required:
            return f"it binds only a run with --testbed-require={_NAMES[need]}"
    return None


def how_to_withdraw(extra: Extra, required: Collection[str]) -> str:
    name = _NAMES[extra]
    text = (
        f"Firmware may do without this. To withdraw the promise `{name}`, clear the bit of value "
        f"{extra:d} in the answer to `extras` (in a copy of firmware/, see core/host.c)"
    )
    return f"{text}, and leave it out of --testbed-require." if name in required else f"{text}."
