"""What pytest made of each selected test, over all the sessions of a run."""

from dataclasses import dataclass, field

from desync_hil.results.records import (
    EndRecord,
    JournalRecord,
    PytestOutcome,
    SelectionRecord,
    SessionRecord,
    TestRecord,
)
from desync_hil.results.verdict import Verdict

#: The verdict that each outcome allows at best.
_VERDICTS = {
    PytestOutcome.PASSED: Verdict.PASS,
    PytestOutcome.XPASSED: Verdict.PASS,
    PytestOutcome.XFAILED: Verdict.PASS,
    PytestOutcome.SKIPPED: Verdict.INCOMPLETE,
    PytestOutcome.NOT_RUN: Verdict.INCOMPLETE,
    PytestOutcome.ERROR: Verdict.ERROR,
    PytestOutcome.FAILED: Verdict.FAIL,
}
NOT_REACHED = "the run ended before it"


@dataclass(frozen=True)
class TestSummary:
    __test__ = False

    id: str
    outcome: PytestOutcome
    reason: str

    @property
    def verdict(self) -> Verdict:
        return _VERDICTS[self.outcome]


@dataclass
class Tests:
    __test__ = False

    #: False for a run that was stored before pytest's outcomes were.
    are_known: bool = False
    #: The latest session's `end` record; None while it goes on, or if it was killed.
    ending: EndRecord | None = None
    _latest: dict[str, TestRecord] = field(default_factory=dict)

    def take(self, record: JournalRecord) -> None:
        match record:
            case SessionRecord():
                self.are_known, self.ending = bool(record.number), None
            case EndRecord():
                self.ending = record
            case SelectionRecord():
                self._select(record.tests)
            case TestRecord():
                earlier = self._latest.get(record.id)
                if not (earlier and earlier.stands):
                    self._latest[record.id] = record

    def _select(self, ids: tuple[str, ...]) -> None:
        for id in ids:
            # A file or class that could not be collected earlier now has been.
            for end in (index for index, letter in enumerate(id) if letter in ":/"):
                parent = self._latest.get(id[:end])
                if parent and parent.collecting:
                    del self._latest[id[:end]]
            unreached = TestRecord(id=id, outcome=PytestOutcome.NOT_RUN, reason=NOT_REACHED)
            self._latest.setdefault(id, unreached)

    @property
    def has_standing_failure(self) -> bool:
        return any(record.stands for record in self._latest.values())

    def verdicts(self, is_judged_again: bool) -> set[Verdict]:
        """Return the verdicts that the tests allow.

        When the run is judged again by another model, a test that ended at the first model's
        verdict is left out, as its cell speaks for it.
        """
        return {
            _VERDICTS[record.outcome]
            for record in self._latest.values()
            if not (is_judged_again and record.ended_by_model)
        }

    def outcome(self, id: str) -> PytestOutcome | None:
        return self._latest[id].outcome if id in self._latest else None

    def listed(self) -> list[TestSummary]:
        return [TestSummary(each.id, each.outcome, each.reason) for each in self._latest.values()]
