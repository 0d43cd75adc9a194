"""Finding, loading and writing testbed files."""

import json
import os
import sys
from pathlib import Path

import yaml

from desync_hil.errors import InputError
from desync_hil.testbed.fields import suggest
from desync_hil.testbed.reader import default_name, read_model
from desync_hil.testbed.schema import Testbed

_SUFFIXES = (".yaml", ".yml")
_PACKAGE = Path(__file__).resolve().parents[1]
# Where the built-in testbed is in a wheel, and where it is in a checkout.
_VIRTUAL = (_PACKAGE / "_data/virtual.yaml", _PACKAGE.parent.parent / "testbeds/virtual.yaml")


def load_testbed(name_or_path: str | os.PathLike[str]) -> Testbed:
    """The testbed with this name or in this file. Raises InputError."""
    path = find_testbed(name_or_path)
    return read_model(path, Testbed, {"name": default_name(path)}).with_path(path)


def find_testbed(name_or_path: str | os.PathLike[str]) -> Path:
    """The file for a path, or for a name: testbeds/NAME.yaml from here upwards, or a built-in."""
    text = os.fspath(name_or_path)
    if not text.strip() or "\0" in text:
        raise InputError(f"{text!r} is no testbed; give a name such as 'virtual', or a path")
    path = Path(os.path.expanduser(text))  # noqa: PTH111 (Path's method raises on unknown users)
    if path.name != text:
        return path
    known = _named_testbeds()
    files = known.get(text, [])
    if len(files) > 1:
        raise InputError(f"testbed {text!r} is both {files[0]} and {files[1]}; remove one")
    if files:
        return files[0]
    if os.path.isfile(path):  # noqa: PTH113 (Path's method raises on overlong names)
        return path
    advice = suggest(path.stem if path.suffix in _SUFFIXES else text, known)
    listing = "".join(f"\n  {name}  ({files[0]})" for name, files in sorted(known.items()))
    raise InputError(
        f"no testbed or file named {text!r}; {advice}\n"
        f"A name stands for testbeds/NAME.yaml, in this folder or one above it. Found:{listing}"
    )


def _named_testbeds() -> dict[str, list[Path]]:
    """The files for each name, all from the nearest folder that has the name."""
    known: dict[str, list[Path]] = {}
    here = Path.cwd()
    for folder in (here, *here.parents):
        try:
            entries = sorted((folder / "testbeds").iterdir())
        except OSError:
            continue
        found: dict[str, list[Path]] = {}
        for path in entries:
            if path.suffix in _SUFFIXES:
                found.setdefault(path.stem, []).append(path)
        known = found | known
    for path in _VIRTUAL:
        if path.is_file():
            known.setdefault("virtual", [path])
    return known


def is_plain(testbed: Testbed) -> bool:
    """Whether a testbed is free of invisible characters, which a file can hold only as escapes."""
    return json.dumps(testbed.as_data(), ensure_ascii=False).isprintable()


def dump_testbed(testbed: Testbed) -> str:
    """YAML that loads as an equal testbed, with a line for each section and each mote."""
    node = yaml.representer.SafeRepresenter(sort_keys=False).represent_data(testbed.as_data())
    for key, value in node.value:
        for item in value.value if key.value == "motes" else [value]:
            if isinstance(item, yaml.MappingNode):
                item.flow_style = True
    text: str = yaml.serialize(node, allow_unicode=is_plain(testbed), width=sys.maxsize)
    return text
