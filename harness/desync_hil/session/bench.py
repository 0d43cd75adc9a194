"""The `rack` fixture: what a test may ask of the rack, with its arguments checked."""

from collections.abc import Iterable

from desync_hil.checks import CHECKS, Context
from desync_hil.errors import InputError
from desync_hil.experiment.measurement import Measurement
from desync_hil.experiment.result import Result
from desync_hil.model import Cell
from desync_hil.session import cost
from desync_hil.session.access import Access
from desync_hil.session.ledger import Ledger
from desync_hil.session.options import Options
from desync_hil.session.scheduler import Scheduler
from desync_hil.testbed.fields import suggest


class Bench:
    """A rack under test. It is opened and flashed when first used."""

    def __init__(
        self, options: Options, ledger: Ledger, access: Access, scheduler: Scheduler
    ) -> None:
        self._options = options
        self._ledger = ledger
        self._access = access
        self._scheduler = scheduler

    @property
    def name(self) -> str:
        """The testbed's name."""
        return self._options.testbed.name

    @property
    def emulated(self) -> bool:
        return self._options.emulated

    def measure(self, cell: Cell, trials: int | None = None) -> Result:
        """Run trials until the cell is decided, or until there are `trials`.

        Trials that this run already has for the cell count.
        """
        if not isinstance(cell, Cell):
            raise InputError(f"measure() takes a Cell, not {cell!r}")
        if trials is not None and (type(trials) is not int or trials < 1):
            raise InputError(f"trials must be a whole number, 1 or more, not {trials!r}")
        result = self._scheduler.measure(cell, trials)
        for name in ("trials", "measured_mean", "predicted_mean", "distance", "verdict"):
            self._ledger.observer.note(f"{cell} {name}", getattr(result, name))
        return result

    def check(self, name: str) -> list[Measurement]:
        """Run one of the acceptance checks, once a run."""
        if name not in CHECKS:
            raise InputError(f"there is no check {name!r}; {suggest(str(name), CHECKS)}")
        ledger = self._ledger
        with ledger.outcome_of(name):
            stored = ledger.run.measurements.get(name)
            if stored is None or any(each.verdict == "error" for each in stored):
                self._run_check(name)
            else:
                ledger.reusing(name)
        return self._noted(name, ledger.run.measurements[name])

    def record(self, name: str, *measurements: Measurement) -> list[Measurement]:
        """Add measurements of your own to the results, as a check of that name."""
        if not isinstance(name, str) or name in CHECKS:
            raise InputError(f"record() takes a name that no shipped check has, not {name!r}")
        for each in measurements:
            if not isinstance(each, Measurement):
                raise InputError(f"after the name, record() takes Measurements, not {each!r}")
        with self._ledger.outcome_of(name):
            self._ledger.recorder.check(name, measurements, self._ledger.observer.test)
        return self._noted(name, measurements)

    def _run_check(self, name: str) -> None:
        ledger, options = self._ledger, self._options
        ledger.afford(CHECKS[name].seconds)
        ledger.observer.expect(cost.longest_seconds(name, options))
        with self._access.working(name) as triage:
            context = Context(triage, options.noise, ledger.recorder.links)
            ledger.recorder.check(name, CHECKS[name].run(context), None)

    def _noted(self, name: str, measurements: Iterable[Measurement]) -> list[Measurement]:
        for each in (listed := list(measurements)):
            self._ledger.observer.note(f"{name} {each.name}", f"{each.shown} ({each.limits})")
        return listed
