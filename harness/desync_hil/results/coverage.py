"""Which lines of source a run reached, from its journals' `coverage` records."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from desync_hil.results.images import file_names
from desync_hil.results.journal import cannot_write
from desync_hil.results.records import CoverageRecord

LCOV = "coverage.info"


@dataclass(frozen=True)
class FileCoverage:
    file: str
    lines: int
    reached: int
    missed: list[list[int]]  # the first and last line of each stretch


@dataclass(frozen=True)
class CoverageSummary:
    lines: int
    reached: int
    all_sessions: bool  # whether every session had --testbed-coverage
    of_firmware: bool
    images: list[str]
    files: list[FileCoverage]


@dataclass
class _Program:
    """One image's lines of source, and the addresses in it that have run.

    Addresses are kept, because a comment that is added before a resume moves lines, but no code.
    """

    image: str | None  # the name of a test's image, or None for the firmware under test
    lines: list[tuple[str, int, range]] = field(default_factory=list)  # a path, a line and its code
    names: dict[str, str] = field(default_factory=dict)  # the short one of each path
    executed: set[int] = field(default_factory=set)


@dataclass
class Coverage:
    """The lines of source that a run has reached. A line counts if any image has run it."""

    #: Whether a check or a measured cell has run. Without either, a run whose tests
    #: flash their own images is about those alone.
    is_firmware_tested: bool = False
    _programs: dict[str | None, _Program] = field(default_factory=dict)  # by SHA-256
    _sessions: set[int] = field(default_factory=set)

    def take(self, record: CoverageRecord, session: int) -> None:
        self._sessions.add(session)
        program = self._programs.setdefault(record.sha256, _Program(record.image))
        if record.lines is not None:
            program.names = record.names or {}
            program.lines = [
                (path, line, range(start, end))
                for path, rows in record.lines.items()
                for start, end, line in rows
            ]
        program.executed.update(record.executed)

    @property
    def _covered(self) -> list[_Program]:
        programs = [each for each in self._programs.values() if each.lines]
        own = [each for each in programs if each.image]
        return own if own and not self.is_firmware_tested else programs

    def summary(self, sessions: int) -> CoverageSummary | None:
        """Sum up the coverage for results.json, or return None if the run was not asked for it."""
        if not self._covered:
            return None
        files = [
            FileCoverage(file, len(lines), sum(lines.values()), _missed(lines))
            for file, lines in self._by_file().items()
        ]
        return CoverageSummary(
            lines=sum(each.lines for each in files),
            reached=sum(each.reached for each in files),
            all_sessions=len(self._sessions) >= sessions,
            of_firmware=any(not each.image for each in self._covered),
            images=list(dict.fromkeys(each.image for each in self._covered if each.image)),
            files=files,
        )

    def lcov(self) -> str:
        """Return the text of an LCOV file. Each count in it is 0 or 1, as the emulator notes that
        an instruction ran and not how often.
        """
        text = []
        for file, lines in self._by_file().items():
            text += ["TN:", f"SF:{' '.join(file.splitlines())}"]
            text += [f"DA:{line},{reached:d}" for line, reached in lines.items()]
            text += [f"LF:{len(lines)}", f"LH:{sum(lines.values())}", "end_of_record"]
        return "".join(f"{line}\n" for line in text)

    def write_lcov(self, folder: Path) -> None:
        if not self._covered:
            return
        try:
            (folder / LCOV).write_text(self.lcov(), "utf-8")
        except OSError as error:
            raise cannot_write(folder / LCOV, error) from None

    def _by_file(self) -> dict[str, dict[int, bool]]:
        """Return whether each line was reached, by file. A file goes by its short name, or by its
        whole path if another has the same short name.
        """
        files: defaultdict[str, defaultdict[int, bool]] = defaultdict(lambda: defaultdict(bool))
        names = {}
        for program in self._covered:
            for path, line, code in program.lines:
                files[path][line] |= not program.executed.isdisjoint(code)
                names[path] = program.names.get(path, path)
        uses = Counter(names.values())
        shown = {path: name if uses[name] == 1 else path for path, name in names.items()}
        return {
            shown[path]: dict(sorted(files[path].items()))
            for path in sorted(files, key=shown.__getitem__)
        }


def share(counts: CoverageSummary | FileCoverage) -> str:
    """Write the share of lines reached as a percentage, rounded down so that 100% means all."""
    return f"{1000 * counts.reached // counts.lines / 10:.1f}%"


def sentence(coverage: CoverageSummary) -> str:
    text = f"reached {coverage.reached} of the firmware's {coverage.lines} lines"
    if coverage.images:
        names = file_names(coverage.images)
        names = f"the firmware and of {names}" if coverage.of_firmware else names
        text = f"reached {coverage.reached} of the {coverage.lines} lines of {names}"
    partly = "" if coverage.all_sessions else ", in the sessions that had --testbed-coverage"
    return f"{text} ({share(coverage)}){partly}"


def _missed(lines: dict[int, bool]) -> list[list[int]]:
    """The first and last line of each stretch that has no line reached."""
    stretches = (list(group) for reached, group in groupby(lines, lines.get) if not reached)
    return [[stretch[0], stretch[-1]] for stretch in stretches]
