"""The command that repeats a test with the same numbers."""

import hashlib
import os
import shlex
from collections.abc import Sequence
from pathlib import Path

import pytest

from desync_hil.analysis.setup import Setup
from desync_hil.model import Cell
from desync_hil.session.collection import subject_of

# The options that decide what a test does. The others say where, when or how long it may.
_REPEATED = (
    "firmware", "control", "require", "plan", "algorithm", "nodes", "alpha", "threshold", "trials",
    "model",
)  # fmt: skip
# pytest may take the folder of any of these for its rootdir.
_ROOT_MARKS = (
    "pytest.ini", ".pytest.ini", "pytest.toml", ".pytest.toml", "pyproject.toml", "tox.ini",
    "setup.cfg", "setup.py",
)  # fmt: skip


def sharing_trials(item: pytest.Item) -> list[pytest.Item]:
    """Return this test and those that share its trials. Alone, it would get other trials."""
    cell = subject_of(item)
    if not isinstance(cell, Cell):
        return [item]
    sharers = []
    for other in item.session.items:
        subject = subject_of(other)
        if isinstance(subject, Cell) and Setup.of(subject) == Setup.of(cell):
            sharers.append(other)
    return sharers


def repeat_command(
    items: Sequence[pytest.Item], testbed: str, seed: int, list_in: Path | None = None
) -> str:
    """Return the command that repeats these tests from the folder in which pytest was started.

    With `list_in`, the tests are listed in a file in that folder, and not in the command.
    """
    config = items[0].config
    tests = _arguments_for(items)
    if list_in:
        tests = [f"@{from_start(config, _write_list(tests, list_in))}"]
    words = ["pytest", *tests, f"--testbed={testbed}"]
    if config.getoption("--testbed-emulate"):
        words.append("--testbed-emulate")
    for name in _REPEATED:
        value = config.getoption(f"--testbed-{name}")
        if value is not None and (name, value) != ("plan", "default"):
            words.append(f"--testbed-{name}={value}")
    return shlex.join([*words, *_same_root(items), f"--testbed-seed={seed}"])


def _write_list(arguments: list[str], folder: Path) -> Path:
    data = os.fsencode("".join(f"{argument}\n" for argument in arguments))
    path = folder / f"{hashlib.sha256(data).hexdigest()[:8]}.txt"
    folder.mkdir(exist_ok=True)
    path.write_bytes(data)
    return path


def _same_root(items: Sequence[pytest.Item]) -> list[str]:
    """Return the options that give a repeat the same rootdir, if it needs any.

    The rootdir goes into a test's id, and that into its random numbers. pytest looks for it from
    the tests that it is given, so fewer tests can lead it to another.
    """
    config = items[0].config
    is_given = config.getoption("--rootdir") or config.getoption("--config-file")
    if not is_given and all(_is_shipped(item) or _leads_to_root(item) for item in items):
        return []
    root = from_start(config, config.rootpath)
    if config.inipath:
        return [f"--rootdir={root}", f"--config-file={from_start(config, config.inipath)}"]
    return [f"--rootdir={root}", f"--config-file={os.devnull}", f"--confcutdir={root}"]


def _leads_to_root(item: pytest.Item) -> bool:
    config = item.config
    root = config.rootpath
    if not item.path.is_relative_to(root):
        return False
    if config.inipath is None and root != config.invocation_params.dir:
        return False
    between = [folder for folder in item.path.parents if root in folder.parents]
    return not any((folder / name).exists() for folder in between for name in _ROOT_MARKS)


def _module_of(item: pytest.Item) -> str:
    return getattr(getattr(item, "module", None), "__name__", "")


def _is_shipped(item: pytest.Item) -> bool:
    return _module_of(item).startswith("desync_hil.")


def _arguments_for(items: Sequence[pytest.Item]) -> list[str]:
    names = [item.nodeid.partition("::")[2] for item in items]
    if all(map(_is_shipped, items)):
        ids = [f"{_module_of(item)}::{name}" for item, name in zip(items, names, strict=True)]
        return ["--pyargs", *ids]
    files = [from_start(item.config, item.path) for item in items]
    return [f"{file}::{name}" for file, name in zip(files, names, strict=True)]


def from_start(config: pytest.Config, path: Path) -> str:
    """The path as it is to be typed in the folder in which pytest was started."""
    start = config.invocation_params.dir
    return os.fspath(path.relative_to(start) if path.is_relative_to(start) else path)
