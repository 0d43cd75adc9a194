"""Counts in messages."""


def plural(count: int, noun: str) -> str:
    """Such as `1 trial` or `3 trials`."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
