"""From collected tests to the run's subjects, their order, time limits and expected cost."""

import functools
from collections.abc import Generator, Sequence

import pytest

from desync_hil.analysis.setup import Setup
from desync_hil.errors import DesyncHilError
from desync_hil.escape import escape
from desync_hil.model import Cell, forecast
from desync_hil.plural import plural
from desync_hil.results.run import Subject
from desync_hil.results.text import duration
from desync_hil.runner import cost
from desync_hil.runner.options import Options
from desync_hil.session.blame import uses_rack
from desync_hil.session.plan import load_plan
from desync_hil.session.running_test import limit_time

_NO_MEMORY = "this machine has too little memory to simulate the plan's cells; free some"


def subject_of(item: pytest.Item) -> Subject | None:
    """The cell or check that a test is parametrized with."""
    params = item.callspec.params if hasattr(item, "callspec") else {}
    found: Subject | None = params.get("testbed_check", params.get("testbed_cell"))
    return found


def _expected_time(seconds: float, options: Options) -> str:
    line = f"expected rack time: {duration(seconds)}"
    if options.plan.name != "default":
        return line
    smoke = load_plan("smoke", {})
    shorter = cost.expected_seconds([*smoke.checks, *smoke.cells], options)
    return f"{line} (--testbed-plan smoke: {duration(shorter)})" if shorter < seconds else line


def _before_the_start(seconds: float, sizes: Sequence[int], options: Options) -> list[str]:
    """What a run says once it has collected its tests. `sizes` has each cell's nodes."""
    lines = [_expected_time(seconds, options)] if seconds else []
    rack = min(options.racks, key=lambda rack: len(rack.nodes))
    too_large = [size for size in sizes if size > len(rack.nodes)]
    if too_large:
        fitting = sorted({size for size in sizes if size not in too_large}) or [len(rack.nodes)]
        lines.append(
            f"warning: {escape(rack.name)} has {len(rack.nodes)} nodes, and the plan needs "
            f"{max(too_large)}, so {plural(len(too_large), 'cell')} will end in an error. "
            f"Add motes, or pass --testbed-nodes {','.join(map(str, fitting))}"
        )
    return lines


class Collection:
    def __init__(self, options: Options) -> None:
        self.subjects: list[Subject] = []
        self.seconds = 0.0  # their expected rack time
        self._options = options

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(
        self, items: list[pytest.Item]
    ) -> Generator[None, None, None]:
        # For a plan with no cells, or no checks, pytest makes one test with a placeholder.
        items[:] = [item for item in items if isinstance(subject_of(item), Subject | None)]
        yield  # -k, -m and --lf have had their say
        try:
            self._arrange(items)
        except DesyncHilError as error:
            raise pytest.UsageError(str(error)) from None
        except MemoryError:
            pytest.exit(_NO_MEMORY, pytest.ExitCode.TESTS_FAILED)

    def pytest_report_collectionfinish(self) -> list[str]:
        sizes = [subject.nodes for subject in self.subjects if isinstance(subject, Cell)]
        return _before_the_start(self.seconds, sizes, self._options)

    def _arrange(self, items: list[pytest.Item]) -> None:
        options = self._options
        subjects = list(dict.fromkeys(filter(None, map(subject_of, items))))
        cells = [subject for subject in subjects if isinstance(subject, Cell)]
        for cell in cells:
            forecast(cell, options.noise)  # refuses one that cannot converge
        for item in items:
            if uses_rack(item):
                subject = subject_of(item)
                seconds = cost.longest_seconds(subject, options, cells) if subject else 0
                limit_time(item, seconds, options.wait)
        if options.budget is not None:
            self._cheapest_first(items, cells)
        self.subjects, self.seconds = subjects, cost.expected_seconds(subjects, options)

    def _cheapest_first(self, items: list[pytest.Item], cells: list[Cell]) -> None:
        """Sort the cells by their rack time. Each gives one verdict, so the quickest tell most."""

        @functools.cache
        def seconds(setup: Setup) -> float:
            return cost.expected_seconds([c for c in cells if Setup.of(c) == setup], self._options)

        def rank(item: pytest.Item) -> float:
            subject = subject_of(item)
            return seconds(Setup.of(subject)) if isinstance(subject, Cell) else 0

        items.sort(key=rank)
