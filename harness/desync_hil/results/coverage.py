"""Which lines of the firmware a run reached, from its journals' `coverage` records."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from desync_hil.results.journal import Record, cannot_write

LCOV = "coverage.info"


@dataclass
class Coverage:
    """Addresses are kept, not lines: a comment added before a resume moves lines, but no code."""

    _lines: list[tuple[int, int, str, int]] = field(default_factory=list)  # start, end, file, line
    _executed: set[int] = field(default_factory=set)
    _sessions: set[int] = field(default_factory=set)

    def take(self, record: Record, session: int) -> None:
        self._sessions.add(session)
        if "lines" in record:
            self._lines = [
                (int(start), int(end), file, int(line))
                for file, rows in record["lines"].items()
                for start, end, line in rows
            ]
        self._executed.update(map(int, record.get("executed", ())))

    def summary(self, sessions: int) -> Record | None:
        """For results.json. None if the run was not asked for its coverage."""
        if not self._lines:
            return None
        files = [
            {
                "file": file,
                "lines": len(lines),
                "reached": sum(lines.values()),
                "missed": _missed(lines),
            }
            for file, lines in self._by_file().items()
        ]
        return {
            "lines": sum(each["lines"] for each in files),
            "reached": sum(each["reached"] for each in files),
            "all_sessions": len(self._sessions) >= sessions,
            "files": files,
        }

    def lcov(self) -> str:
        """The emulator notes that an instruction ran and not how often, so a count is 0 or 1."""
        text = []
        for file, lines in self._by_file().items():
            text += ["TN:", f"SF:{' '.join(file.splitlines())}"]
            text += [f"DA:{line},{reached:d}" for line, reached in lines.items()]
            text += [f"LF:{len(lines)}", f"LH:{sum(lines.values())}", "end_of_record"]
        return "".join(f"{line}\n" for line in text)

    def write_lcov(self, folder: Path) -> None:
        if not self._lines:
            return
        try:
            (folder / LCOV).write_text(self.lcov(), "utf-8")
        except OSError as error:
            raise cannot_write(folder / LCOV, error) from None

    def _by_file(self) -> dict[str, dict[int, bool]]:
        files: defaultdict[str, defaultdict[int, bool]] = defaultdict(lambda: defaultdict(bool))
        for start, end, file, line in sorted(self._lines, key=lambda row: row[2:]):
            files[file][line] |= not self._executed.isdisjoint(range(start, end))
        return {file: dict(lines) for file, lines in files.items()}


def share(counts: Record) -> str:
    """Rounded down, so that 100% means every line."""
    return f"{1000 * counts['reached'] // counts['lines'] / 10:.1f}%"


def sentence(coverage: Record) -> str:
    text = f"reached {coverage['reached']} of the firmware's {coverage['lines']} lines"
    partly = "" if coverage["all_sessions"] else ", in the sessions that had --testbed-coverage"
    return f"{text} ({share(coverage)}){partly}"


def _missed(lines: dict[int, bool]) -> list[list[int]]:
    """The first and last line of each stretch that has no line reached."""
    stretches = (list(group) for reached, group in groupby(lines, lines.get) if not reached)
    return [[stretch[0], stretch[-1]] for stretch in stretches]
