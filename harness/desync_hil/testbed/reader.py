"""A YAML file to a pydantic model, with errors that give the file, the line and a way out."""

import re
from collections.abc import Mapping
from operator import itemgetter
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from desync_hil.errors import InputError
from desync_hil.testbed.fields import Location, Refusal, suggest
from desync_hil.testbed.source import decode, read_bytes
from desync_hil.testbed.yaml_tree import Node, YamlError, parse

MAX_BYTES = 256 << 10
_MAX_SHOWN = 10

_EXPECTED = {
    "bool": "true or false",
    "dict": "keys and values",
    "finite": "a finite number",
    "float": "a number such as 0.5, with no unit",
    "int": "a whole number, with no unit",
    "list": "a list",
    "model": "keys and values",
    "string": "text (in quotes if it starts with { or [)",
    "tuple": "a list",
}
_BOUNDS = {"ge": "at least", "gt": "more than", "le": "at most", "lt": "less than"}

M = TypeVar("M", bound=BaseModel)


def read_model(path: Path | str, model: type[M], defaults: Mapping[str, object] | None = None) -> M:
    """Load a YAML or JSON file as `model`, which is best a FileModel. Raises InputError.

    Every value reaches the model as text, so its fields must not be strict. `defaults` fills in
    top-level keys. Top-level keys that start with `x-` only hold anchors, and are dropped.
    """
    try:
        root = parse(decode(read_bytes(Path(path), MAX_BYTES)))
    except YamlError as error:
        raise InputError(f"{path}:{error.line}: {error}") from None
    data = root.plain()
    if not isinstance(data, dict):
        found = "the file is empty" if data is None else f"found {_show(data)}"
        keys = ", ".join(model.model_fields)
        raise InputError(f"{path}:{root.line}: {found}; expected 'key: value' lines ({keys})")
    data = {key: value for key, value in data.items() if not key.startswith("x-")}
    try:
        return model.model_validate({**(defaults or {}), **data})
    except ValidationError as error:
        problems = sorted((_explain(root, each) for each in error.errors()), key=itemgetter(0))
    lines = list(dict.fromkeys(f"{path}:{line}: {message}" for line, message in problems))
    if len(lines) > _MAX_SHOWN:
        lines[_MAX_SHOWN:] = [f"... and {len(lines) - _MAX_SHOWN} more"]
    raise InputError("\n".join(lines))


def default_name(path: Path) -> str:
    """The file's stem, as one line of text."""
    return "".join(char if char.isprintable() else "_" for char in path.stem)


def _explain(root: Node, details: ErrorDetails) -> tuple[int, str]:
    location = details["loc"]
    cause = details.get("ctx", {}).get("error")
    message = str(cause) if cause else _describe(details)
    if isinstance(cause, Refusal):
        if cause.first is not None:
            line, name = _locate(root, location + cause.first)
            message = f"same as {name} on line {line}; {message}"
        location += cause.at
    line, name = _locate(root, location)
    return line, f"{name}: {message}" if name else message


def _locate(root: Node, location: Location) -> tuple[int, str]:
    """The line and name of a place. Steps that are not in the file, like union tags, drop out."""
    node, line, name = root, root.line, ""
    for step in location:
        if isinstance(node.value, dict) and isinstance(step, str) and step in node.value:
            node = node.value[step]
            name += f".{step}" if re.fullmatch(r"[\w-]{1,60}", step) else f".{_show(step)}"
        elif isinstance(node.value, list) and isinstance(step, int) and step < len(node.value):
            node = node.value[step]
            name += f"[{step}]"
        # An anchor lies above its alias; blame the place where the value is used.
        line = max(line, node.line)
    return line, name.removeprefix(".")


def _describe(details: ErrorDetails) -> str:
    kind, value, context = details["type"], details["input"], details.get("ctx", {})
    if kind == "missing":
        return f"{details['loc'][-1]!r} is missing; add it"
    if kind == "extra_forbidden":
        return "unknown key; remove it"
    if value is None:
        return "has no value; give one or remove the key"
    if kind in ("literal_error", "enum"):
        choices = re.findall(r"'([^']*)'", context["expected"]) or [context["expected"]]
        return f"{_show(value)} is not allowed; {suggest(str(value), choices)}"
    for key, words in _BOUNDS.items():
        if key in context:
            return f"{str(value)[:60]} is out of range; it must be {words} {context[key]:g}"
    if expected := _EXPECTED.get(kind.partition("_")[0]):
        return f"found {_show(value)}; expected {expected}"
    return f"found {_show(value)}; {details['msg']}"


def _show(value: object) -> str:
    if isinstance(value, dict):
        return "keys and values"
    if isinstance(value, list):
        return "a list"
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
