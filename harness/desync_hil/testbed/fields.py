"""Building blocks for the schema of a file that people type."""

import difflib
import re
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator

Location = tuple[str | int, ...]


class Refusal(ValueError):
    """Raised by a validator to blame a place below the value it checks.

    `first` is the earlier place that `at` clashes with. Both are keys and list indexes.
    """

    def __init__(self, message: str, at: Location = (), first: Location | None = None) -> None:
        super().__init__(message)
        self.at = at
        self.first = first


def suggest(word: str, choices: Iterable[str]) -> str:
    """Advice for someone who typed `word` in place of one of `choices`."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if close := difflib.get_close_matches(word.casefold()[:100], by_folded, n=1):
        return f"did you mean {by_folded[close[0]]!r}?"
    return f"choose from {', '.join(by_folded.values())}"


class FileModel(BaseModel):
    """A frozen mapping in a file. Unknown keys are refused with a suggestion."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        for key, value in data.items():
            if key not in fields:
                raise Refusal(f"unknown key; {_key_advice(str(key), value, fields)}", (key,))
        # A section whose lines are all commented out keeps its defaults.
        return {
            key: value
            for key, value in data.items()
            if value is not None or not isinstance(fields[key].default, BaseModel)
        }


def refuse_later_format(data: object, known: int) -> None:
    """Refuse a file whose format is newer than the `known` one.

    Call this ahead of all other checks, which would report a later format's keys as unknown.
    """
    stated = str(data.get("format")) if isinstance(data, dict) else ""
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", stated) and float(stated) > known:
        raise Refusal(
            f"format {stated} is newer than this desync-hil, which reads format {known}; "
            "upgrade desync-hil",
            ("format",),
        )


def _key_advice(key: str, value: object, known: Iterable[str]) -> str:
    if value is None and key.isdigit():
        return "write numbers with a decimal point and no commas"
    if value is None and ":" in key:
        return "put a space after the colon"
    return suggest(key, known)


def _check_text(text: str) -> str:
    if not text.strip():
        raise ValueError("is empty; give a value or remove the key")
    if control := re.search(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", text):
        raise ValueError(f"holds the control character {control[0]!r}; remove it")
    return text


def _read_hex(value: object) -> object:
    if isinstance(value, str) and re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", value):
        return int(value, 16)
    return value


Text = Annotated[str, AfterValidator(_check_text)]
"""A `Text` is one line, exactly as written."""

Integer = Annotated[int, BeforeValidator(_read_hex)]
"""An `Integer` is decimal, even with leading zeros, or hexadecimal after 0x."""
