"""When a fault showed, so that a failure can point into the timeline."""

from typing import NamedTuple, Self


class Moment(NamedTuple):
    """When a fault showed, in the session's rack seconds. What led up to it begins at `since`."""

    since: float
    seconds: float
    mote: int | None = None


class Finding(str):
    """The text of one thing that went wrong. It goes wherever such a text does."""

    moment: Moment | None

    def __new__(cls, text: str, moment: Moment | None) -> Self:
        finding = super().__new__(cls, text)
        finding.moment = moment
        return finding


def moment_of(text: str) -> Moment | None:
    return text.moment if isinstance(text, Finding) else None
