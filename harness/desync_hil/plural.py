"""Counts in messages."""

from collections.abc import Sequence


def plural(count: int, noun: str) -> str:
    """Put a count before its noun, as in `1 trial` or `3 trials`."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def some_of(names: Sequence[str], most: int = 3) -> str:
    """List the first few names and count the rest, as in `a, b, c and 2 more`."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
