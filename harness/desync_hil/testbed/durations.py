"""Lengths of time, as they are typed in an option."""

import re

from desync_hil.errors import InputError

_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600}


def parse_duration(text: str) -> float:
    """Return a time such as `45m` in seconds, or raise InputError. A bare number is seconds."""
    match = re.fullmatch(r"\s*([0-9]{1,9}(?:\.[0-9]+)?)\s*(s|m|min|h)?\s*", text.lower())
    if not match:
        raise InputError(f"give a time such as 90s, 45m or 8h, not {text!r}")
    return float(match[1]) * _UNITS[match[2] or "s"]
