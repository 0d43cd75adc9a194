"""Write the keys in docs/reference/results-json.md, with their types, from the typed summary.

What the page says about each key is kept as it stands. A new key gets a question mark.
"""

import dataclasses
import enum
import re
import sys
import types
import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from campaign import ROOT
from desync_hil.analysis.measurement import Measurement, State
from desync_hil.cli.output import guarded
from desync_hil.results.summary import MoteCounts, Summary

PAGE = ROOT / "docs" / "reference" / "results-json.md"
_PLAIN = {str: "text", int: "integer", float: "number", bool: "true or false", type(None): "null"}


def _fields(kind: Any) -> dict[str, Any]:
    """Return the keys of what this type is stored as, which for most types is none."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return {name: field.annotation for name, field in kind.model_fields.items()}
    if kind is MoteCounts:
        return {"rack": str, "id": int}
    if dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        own = {field.name: hints[field.name] for field in dataclasses.fields(kind)}
        return own | {"verdict": str, "state": State} if kind is Measurement else own
    return next(filter(None, map(_fields, typing.get_args(kind))), {})


def _name(kind: Any) -> str:
    origin = typing.get_origin(kind)
    if origin in (types.UnionType, typing.Union):
        return " or ".join(map(_name, typing.get_args(kind)))
    if origin in (list, tuple):
        return "list"
    if isinstance(kind, type) and issubclass(kind, enum.Enum):
        return "text"
    return _PLAIN.get(kind, "object")


def _keys(kind: Any, path: str) -> Iterator[tuple[str, str]]:
    for name, inner in _fields(kind).items():
        yield f"{path}.{name}", _name(inner)
        yield from _keys(inner, f"{path}.{name}")


def page() -> str:
    old = PAGE.read_text("utf-8")
    said = dict(re.findall(r"(?m)^## `(\w+)`\n\n\*.*?\*\. (.*)$", old))
    said |= dict(re.findall(r'(?m)^\| <a id="(.+?)"></a>.+? \| .+? \| (.*) \|$', old))
    parts = [old.partition("\n## ")[0]]
    for name, kind in _fields(Summary).items():
        parts.append(f"## `{name}`\n\n*{_name(kind).capitalize()}*. {said.get(name, '?')}\n")
        rows = [
            f'| <a id="{key}"></a>`{key.partition(".")[2]}` | {shown} | {said.get(key, "?")} |\n'
            for key, shown in _keys(kind, name)
        ]
        if rows:
            parts.append("| Key | Type | Meaning |\n|---|---|---|\n" + "".join(rows))
    return "\n".join(parts)


def main() -> int:
    PAGE.write_text(page(), "utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(guarded(main))
