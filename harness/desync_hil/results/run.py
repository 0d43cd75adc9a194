"""A stored run, read back from its journals."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from desync_hil.errors import InputError
from desync_hil.experiment.measurement import Measurement
from desync_hil.experiment.setup import Setup
from desync_hil.experiment.trial import Sample
from desync_hil.model import Cell, Noise
from desync_hil.results.journal import FORMAT, Record, journals, read_journal

#: A cell, or the name of a check.
Subject = Cell | str


@dataclass
class Run:
    """Everything but the firing times, which stay on disk however long the run was."""

    header: Record = field(default_factory=dict)  # the latest session's
    started: str = ""
    planned: dict[Subject, None] = field(default_factory=dict)
    samples: defaultdict[Cell, list[Sample]] = field(default_factory=lambda: defaultdict(list))
    outcomes: dict[Subject, Record] = field(default_factory=dict)
    measurements: dict[str, list[Measurement]] = field(default_factory=dict)
    events: list[Record] = field(default_factory=list)
    health: dict[tuple[str, int], Counter[str]] = field(default_factory=dict)  # by rack and id
    links: list[Record] = field(default_factory=list)
    builds: set[str] = field(default_factory=set)
    rack_seconds: float = 0.0
    wall_seconds: float = 0.0
    expected_seconds: float = 0.0
    torn: int = 0

    @property
    def name(self) -> str:
        """Of the testbed, or of all that were named together."""
        racks = [self.header["testbed"], *self.header.get("more_testbeds", ())]
        return " + ".join(rack["name"] for rack in racks)

    @property
    def noise(self) -> Noise:
        return Noise(**self.header["testbed"]["noise"])


def load_run(folder: Path) -> Run:
    """Raises InputError if the folder holds no run that this version can read."""
    run = Run()
    for path in journals(folder):
        try:
            _read(run, path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not run.header:
        raise InputError(f"{folder} holds no run: there is no journal.jsonl with a header in it")
    # Workers finish in any order, and the plan's is the one to show.
    run.planned |= dict.fromkeys([*run.outcomes, *run.measurements, *run.samples])
    return run


def _read(run: Run, path: Path) -> None:
    is_main, rack = path.name == "journal.jsonl", ""
    rack_before, wall_before = run.rack_seconds, run.wall_seconds
    for number, record in enumerate(read_journal(path), 1):
        if record is None:
            run.torn += 1
            continue
        try:
            if record["type"] == "session":
                if record["format"] > FORMAT:
                    raise InputError(f"its format, {record['format']}, needs a newer desync-hil")
                rack_before, wall_before = run.rack_seconds, run.wall_seconds
                rack = record["testbed"]["name"]
                if is_main:
                    run.header, run.started = record, run.started or record["started"]
            _take(run, record, rack)
            run.rack_seconds = rack_before + record["rack_seconds"]
            if is_main:
                run.wall_seconds = wall_before + record["wall_seconds"]
        except InputError as error:
            raise InputError(f"{path}:{number}: {error}") from None
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"{path}:{number}: this record is damaged ({error!r})") from None


def _take(run: Run, record: Record, rack: str) -> None:
    kind = record["type"]
    if kind == "plan":
        run.planned |= dict.fromkeys(map(_subject, record["subjects"]))
        run.expected_seconds = record.get("expected_seconds", 0.0)
    elif kind == "trial":
        setup = Setup(**record["setup"])
        for stored in record["samples"]:
            sample = Sample(**{key: _frozen(value) for key, value in stored.items()})
            run.samples[setup.cell(sample.threshold)].append(sample)
    elif kind == "outcome":
        subject = _subject(record["subject"])
        earlier = run.outcomes.get(subject)
        if not earlier or earlier["at"] <= record["at"]:
            run.outcomes[subject] = record
    elif kind == "check":
        run.measurements[record["name"]] = [Measurement(**m) for m in record["measurements"]]
    elif kind == "event":
        run.events.append({**record, "rack": rack})
    elif kind == "links":
        others = [link for link in run.links if link["rack"] != rack]
        run.links = others + [{**link, "rack": rack} for link in record["links"]]
    elif kind == "health":
        run.builds.update(record["builds"])
        for mote, counts in record["motes"].items():
            run.health.setdefault((rack, int(mote)), Counter()).update(counts)


def _subject(stored: Any) -> Subject:
    return stored if isinstance(stored, str) else Cell(**stored)


def _frozen(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
