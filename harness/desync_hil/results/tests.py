"""What pytest made of each selected test, over all the sessions of a run."""

from dataclasses import dataclass, field

from desync_hil.results.journal import Record
from desync_hil.results.migrations import ended_by_model

#: The verdict that each outcome allows at best, from the mildest outcome to the worst.
VERDICTS = {
    "passed": "pass",
    "xpassed": "pass",
    "xfailed": "pass",
    "skipped": "incomplete",
    "not run": "incomplete",
    "error": "error",
    "failed": "fail",
}
OUTCOMES = list(VERDICTS)
NOT_REACHED = "the run ended before it"


@dataclass
class Tests:
    __test__ = False

    #: False for a run that was stored before pytest's outcomes were.
    are_known: bool = False
    #: The latest session's `end` record; None while it goes on, or if it was killed.
    ending: Record | None = None
    _latest: dict[str, Record] = field(default_factory=dict)

    def take(self, record: Record, session: int) -> None:
        kind = record["type"]
        if kind == "session":
            self.are_known, self.ending = bool(session), None
        elif kind == "end":
            self.ending = record
        elif kind == "selection":
            self._select(record["tests"])
        elif kind == "test":
            if record["outcome"] not in VERDICTS:
                raise ValueError(f"no test ends in {record['outcome']!r}")
            if not self._latest.get(record["id"], {}).get("stands"):
                self._latest[record["id"]] = record

    def _select(self, ids: list[str]) -> None:
        for id in ids:
            # A file or class that could not be collected earlier now has been.
            for end in (index for index, letter in enumerate(id) if letter in ":/"):
                if self._latest.get(id[:end], {}).get("collecting"):
                    del self._latest[id[:end]]
            self._latest.setdefault(id, {"outcome": "not run", "reason": NOT_REACHED})

    @property
    def has_standing_failure(self) -> bool:
        return any(record.get("stands") for record in self._latest.values())

    def verdicts(self, is_judged_again: bool) -> set[str]:
        """Judged by another model, a cell speaks for a test that ended at its first verdict."""
        return {
            VERDICTS[record["outcome"]]
            for record in self._latest.values()
            if not (is_judged_again and ended_by_model(record))
        }

    def outcome(self, id: str) -> str | None:
        return self._latest.get(id, {}).get("outcome")

    def listed(self) -> list[Record]:
        return [
            {"id": id, "outcome": record["outcome"], "reason": record["reason"]}
            for id, record in self._latest.items()
        ]
