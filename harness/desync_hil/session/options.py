"""The --testbed options, checked before any mote is touched."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pytest

from desync_hil.blame.signs import Trust
from desync_hil.checks.support.optional_parts import PARTS
from desync_hil.errors import InputError
from desync_hil.model import MODELS, Cell
from desync_hil.plural import plural
from desync_hil.rack.capabilities import trust_in
from desync_hil.rack.firmware import image_for, is_preflashed
from desync_hil.rack.image import Image
from desync_hil.rack.opening import offered_by
from desync_hil.runner.coverage import check_coverable
from desync_hil.runner.options import LONGEST_WAIT_DAYS, MOST_TRIALS, Options, Plan
from desync_hil.session.plan import load_plan
from desync_hil.testbed import Testbed, load_testbed
from desync_hil.testbed.durations import parse_duration
from desync_hil.testbed.fields import suggest

if TYPE_CHECKING:
    from desync_hil.emulator.gdb import GdbServer

T = TypeVar("T")

_GDB_PORT, _LAST_PORT = 3333, 65535

_AXES: dict[str, Callable[[str], Any]] = {
    "algorithm": str,
    "nodes": int,
    "alpha": float,
    "threshold": float,
}


def read_options(config: pytest.Config) -> Options:
    """Read and check the --testbed options, and raise InputError for a bad one."""

    def value(name: str, parse: Callable[[str], T]) -> T | None:
        text = config.getoption(f"--testbed-{name}")
        try:
            return None if text is None else parse(text)
        except InputError as error:
            raise InputError(f"--testbed-{name}: {error}") from None

    if config.getoption("forked", False):
        raise InputError("--forked cannot be used with --testbed: one process has to hold the rack")
    try:
        config.getini("testbed_junit_properties")
    except (TypeError, ValueError) as error:
        raise InputError(f"testbed_junit_properties is true or false: {error}") from None
    racks = _racks(config.getoption("--testbed"))
    emulate = config.getoption("--testbed-emulate")
    emulated = emulate or racks[0].emulated
    workers = len(config.getoption("tx", None) or ())
    if not hasattr(config, "workerinput") and not config.getoption("collectonly"):
        _check_workers(len(racks), workers, emulated)
    given = {name: value(name, _axis_reader(name)) for name in _AXES}
    axes = {name: found for name, found in given.items() if found}
    plan = load_plan(config.getoption("--testbed-plan"), axes)
    path = config.getoption("--testbed-firmware")
    as_flashed = path is None and len(racks) == 1 and is_preflashed(racks[0], emulate)
    image = None if as_flashed else image_for(racks, path)
    if coverage := config.getoption("--testbed-coverage"):
        check_coverable(image, offered_by(racks[0], emulate))
    return Options(
        racks=racks,
        workers=workers,
        emulate=emulate,
        image=image,
        control=_control(racks, emulate, image, config.getoption("--testbed-control")),
        required=value("require", partial(_parts, plan)) or (),
        plan=plan,
        model=value("model", _model) or "reference",
        trials=value("trials", _trials) or plan.trials,
        seed=value("seed", _whole(0)),
        start=Path.cwd(),
        results=value("results", _path),
        resume=config.getoption("--testbed-resume"),
        coverage=coverage,
        budget=value("budget", parse_duration),
        wait=value("wait", _wait) or 0.0,
        gdb=value("gdb", partial(_gdb, config, racks[0], emulated, workers)),
        label=value("label", _label),
    )


def _label(text: str) -> str | None:
    """Put a label on one line. An empty one, as from a variable that is not set, is no label."""
    return " ".join(text.split()) or None


def _gdb(
    config: pytest.Config, rack: Testbed, emulated: bool, workers: int, text: str
) -> "GdbServer":
    from desync_hil.session.gdb import GdbSession

    found = re.fullmatch(r"\s*([0-9]{1,9})(?::([0-9]{1,9}))?\s*", text)
    if not found:
        raise InputError(f"give a mote's id and perhaps a port, such as 3 or 3:4444, not {text!r}")
    mote, port = int(found[1]), int(found[2] or _GDB_PORT)
    if not emulated:
        raise InputError(
            f"{rack.name} runs in real time, and cannot stand still with one mote; "
            "add --testbed-emulate to debug its emulated twin"
        )
    if workers:
        raise InputError("each pytest-xdist worker has a rack of its own; add -n 0")
    ids = [each.id for each in rack.motes]
    if mote not in ids:
        raise InputError(f"{rack.name} has no mote {mote}; it has {', '.join(map(str, ids))}")
    if port > _LAST_PORT:
        raise InputError(f"a port is at most {_LAST_PORT}, not {port}")
    session = GdbSession(config, mote, port)
    config.pluginmanager.register(session)
    return session.server


def _control(
    racks: Sequence[Testbed], emulate: bool, image: Image | None, path: str | None
) -> Image | None:
    """Return the control image, or None if it cannot be flashed, if no rack needs one, or if it is
    the image under test.
    """
    cannot_flash = any(is_preflashed(rack, emulate) for rack in racks)
    if path is not None and cannot_flash:
        raise InputError("--testbed-control needs a flasher; name one in the testbed file")
    are_ideal = all(trust_in(rack, emulate) is Trust.IDEAL for rack in racks)
    if path is None and (cannot_flash or are_ideal):
        return None
    control = image_for(racks, path)
    return None if image is None or control.sha256 == image.sha256 else control


def _racks(text: str) -> tuple[Testbed, ...]:
    words = [text] if os.path.exists(text) else text.split(",")  # noqa: PTH110 (never raises)
    racks = tuple(load_testbed(word) for word in words)
    first, names = racks[0], [rack.name for rack in racks]
    for rack in racks[1:]:
        if names.count(rack.name) > 1:
            raise InputError(f"--testbed: two racks are named {rack.name!r}; name each rack once")
        if _shared_keys(rack) != _shared_keys(first):
            raise InputError(
                f"--testbed: {first.name} and {rack.name} differ in `noise` or `emulated`, "
                "so their results cannot be judged as one run"
            )
    return racks


def _shared_keys(rack: Testbed) -> tuple[float, float, bool]:
    """Return what the racks of one run must agree on. Each may have links and a channel of its own,
    which its trials record.
    """
    return rack.noise.sigma_ms, rack.noise.misfire, rack.emulated


def _check_workers(racks: int, workers: int, emulated: bool) -> None:
    if racks > max(workers, 1):
        raise InputError(f"{racks} racks take a pytest-xdist worker each: add -n {racks}")
    if workers > racks and not emulated:
        raise InputError(
            f"{workers} workers cannot share {plural(racks, 'physical rack')}: "
            "use fewer, or name a rack for each, as in --testbed lab1,lab2 -n 2"
        )


def _axis_reader(name: str) -> Callable[[str], tuple[Any, ...]]:
    example = Cell("pco", 4, 0.25, 0.02)

    def read(text: str) -> tuple[Any, ...]:
        values = []
        for word in [word.strip() for word in text.split(",") if word.strip()] or [text]:
            try:
                parsed = _AXES[name](word)
            except ValueError:
                parsed = word  # Cell says what it should have been
            values.append(getattr(replace(example, **{name: parsed}), name))
        return tuple(values)

    return read


def _model(text: str) -> str:
    if text.lower() not in MODELS:
        raise InputError(f"there is no model {text!r}; {suggest(text, MODELS)}")
    return text.lower()


def _parts(plan: Plan, text: str) -> tuple[str, ...]:
    words = [word.strip().lower() for word in text.split(",") if word.strip()] or [text]
    choices = (*PARTS, "all")
    for word in words:
        if word not in choices:
            raise InputError(f"there is no optional part {word!r}; {suggest(word, choices)}")
    if "protocol" not in plan.checks:
        raise InputError("the check `protocol` looks for them, so add it to the plan's checks")
    return tuple(part for part in PARTS if part in words or "all" in words)


def _whole(least: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not re.fullmatch(r"\s*[0-9]{1,30}\s*", text) or int(text) < least:
            raise InputError(f"give a whole number, {least} or more, not {text!r}")
        return int(text)

    return read


def _trials(text: str) -> int:
    count = _whole(1)(text)
    if count > MOST_TRIALS:
        raise InputError(f"a cell can have at most {MOST_TRIALS:,} trials, not {count}")
    return count


def _wait(text: str) -> float:
    seconds = parse_duration(text)
    if seconds > LONGEST_WAIT_DAYS * 86400:
        raise InputError(f"the longest wait is {LONGEST_WAIT_DAYS} days, not {text!r}")
    return seconds


def _path(text: str) -> Path:
    if not text.strip():
        raise InputError("give a folder; this is empty")
    if not text.startswith("~/"):
        return Path(text).absolute()
    try:
        return Path(text).expanduser()
    except RuntimeError:
        raise InputError(f"this user has no home folder for {text!r}; give a whole path") from None
