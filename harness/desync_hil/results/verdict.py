"""The verdict on a cell, a check or a whole run."""

import enum
from collections.abc import Iterable


class Verdict(enum.StrEnum):
    """The verdicts, from the worst to the mildest. results.json stores these values."""

    FAIL = "fail"
    ERROR = "error"
    INCOMPLETE = "incomplete"  # only of a run
    PASS = "pass"
    NOT_JUDGED = "not judged"  # only of a cell that its test has asked only to be measured

    @property
    def rank(self) -> int:
        """A key that sorts the worst verdict first."""
        return list(Verdict).index(self)

    @property
    def is_bad(self) -> bool:
        return self in (Verdict.FAIL, Verdict.ERROR)


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """Return the worst of some verdicts, or a pass if there are none."""
    return min(verdicts, key=lambda verdict: verdict.rank, default=Verdict.PASS)
