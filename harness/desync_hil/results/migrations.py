"""Reads what earlier releases stored only as words. No other code looks into a message."""

import re

from desync_hil.analysis.measurement import Measurement
from desync_hil.results.journal import Record

_NO_FIELDS = "verdict", "state", "moment"
_NOT_TRIED = "not tried: "
_VERDICT_ON_A_CELL = re.compile(r"\w+-W\d+-a.*: .*\n\s+expected: ")


def measurement_from(stored: Record) -> Measurement:
    """From a journal, which may add a moment, or results.json, which adds verdict and state."""
    fields = {key: value for key, value in stored.items() if key not in _NO_FIELDS}
    if "tried" not in fields:
        is_blank = (fields["value"], fields.get("low"), fields.get("high")) == (0, None, None)
        fields["tried"] = not (is_blank and fields.get("detail", "").startswith(_NOT_TRIED))
    return Measurement(**fields)


def ended_by_model(test: Record) -> bool:
    """Whether the record is of a test that ended at a model's verdict on a cell."""
    if "by_model" in test:
        return bool(test["by_model"])
    return test["outcome"] in ("failed", "error") and bool(
        _VERDICT_ON_A_CELL.search(test["reason"])
    )
