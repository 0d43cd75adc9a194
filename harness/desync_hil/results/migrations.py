"""Reads what earlier releases stored in another way, or only as words.

No verdict of a new run depends on the words of a message.
"""

import re
from dataclasses import replace
from typing import Any

from desync_hil.experiment.trial import Sample

_NOT_TRIED = "not tried: "
_VERDICT_ON_A_CELL = re.compile(r"\w+-W\d+-a.*: .*\n\s+expected: ")


def measurement_fields(stored: Any) -> Any:
    """Mend a stored measurement. A test may have given it any object for a text or a switch."""
    if not isinstance(stored, dict):
        return stored
    fields = dict(stored)
    for key in stored.keys() & {"name", "unit", "detail", "hint"}:
        fields[key] = "" if stored[key] is None else str(stored[key])
    for key in stored.keys() & {"of_rack", "warns", "tried"}:
        fields[key] = bool(stored[key])
    if isinstance(stored.get("requirements"), list):
        fields["requirements"] = [str(number) for number in stored["requirements"]]
    if "tried" not in fields:
        is_blank = (fields.get("value"), fields.get("low"), fields.get("high")) == (0, None, None)
        fields["tried"] = not (is_blank and fields.get("detail", "").startswith(_NOT_TRIED))
    return fields


def is_verdict_on_a_cell(reason: str) -> bool:
    """Whether a test that failed for this reason had ended at a model's verdict."""
    return bool(_VERDICT_ON_A_CELL.search(reason))


def was_impossible(detail: str) -> bool:
    """Whether an event only says that the rack had no means to take a step of a recovery."""
    return detail == "not possible for this mote"


def with_silent_motes(sample: Sample) -> Sample:
    """Fill in the silent motes of an observed trial that did not converge, and that stored only how
    often each mote was heard.
    """
    if None not in sample.k or sample.glued:
        return sample
    heard = dict(zip(sample.motes, sample.heard, strict=False))
    most = max(heard.values(), default=0)
    return replace(sample, silent=tuple(mote for mote in heard if heard[mote] < most / 2))
