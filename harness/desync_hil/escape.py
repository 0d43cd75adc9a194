"""Users' text made fit for HTML, XML, CSV and a terminal."""

import re

_NONCHARACTERS = "".join(chr(plane << 16 | low) for plane in range(17) for low in (0xFFFE, 0xFFFF))
_UNFIT = re.compile(f"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef{_NONCHARACTERS}]")


def escape(text: str) -> str:
    r"""Spell out, as in `\x1b`, what those formats forbid or a terminal would act on."""
    return _UNFIT.sub(lambda found: ascii(found[0])[1:-1], text)
