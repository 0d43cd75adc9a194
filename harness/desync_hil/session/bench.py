"""The `rack` fixture: measures cells and runs checks, and records all of it."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Protocol

import pytest

from desync_hil.checks import CHECKS, Context
from desync_hil.errors import (
    DesyncHilError,
    FatalRackError,
    FirmwareError,
    InputError,
    NotRun,
    RackError,
)
from desync_hil.experiment.disturbance import Disturbance
from desync_hil.experiment.measurement import Measurement
from desync_hil.experiment.network import Network
from desync_hil.experiment.result import Result, is_decided
from desync_hil.experiment.setup import Setup, check_runnable
from desync_hil.experiment.triage import Triage
from desync_hil.experiment.trial import Trial, deadline, run_trial
from desync_hil.model import Cell, forecast
from desync_hil.rack.hardware import Hardware
from desync_hil.rack.rack import Event, Rack
from desync_hil.results.recorder import Recorder
from desync_hil.results.run import Run, Subject
from desync_hil.session import cost
from desync_hil.session.options import Options
from desync_hil.testbed.fields import suggest
from desync_hil.wire.settings import THRESHOLDS

_log = logging.getLogger("desync_hil")


class Observer(Protocol):
    def expect(self, seconds: float) -> None:
        """Work is starting that may take this much rack time."""

    def progress(self, text: str) -> None: ...

    def note(self, name: str, value: object) -> None:
        """A property of the running test."""


class Bench:
    """A rack under test. It is opened and flashed when first used."""

    def __init__(
        self,
        options: Options,
        seed: int,
        earlier: Run,
        recorder: Recorder,
        observer: Observer,
        open_hardware: Callable[[], Hardware],
    ) -> None:
        self._options = options
        self._seed = seed
        self._run = earlier
        self._recorder = recorder
        self._observer = observer
        self._open_hardware = open_hardware
        self._planned: list[Cell] = []
        self._hardware: Hardware | None = None
        self._triage: Triage | None = None
        self._broken: DesyncHilError | None = None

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
        options = replace(self._options, trials=trials or self._options.trials)
        with self._outcome_of(cell):
            check_runnable(cell)
            if not self._is_decided(cell, options.trials):
                self._observer.expect(cost.longest_seconds(cell, options, self._planned))
                self._run_trials(cell, options.trials)
        result = self._result(cell)
        for name in ("trials", "measured_mean", "predicted_mean", "distance", "verdict"):
            self._observer.note(f"{cell} {name}", getattr(result, name))
        return result

    def check(self, name: str) -> list[Measurement]:
        """Run one of the acceptance checks, once a run."""
        if name not in CHECKS:
            raise InputError(f"there is no check {name!r}; {suggest(str(name), CHECKS)}")
        with self._outcome_of(name):
            stored = self._run.measurements.get(name)
            if stored is None or any(each.verdict == "error" for each in stored):
                self._afford(CHECKS[name].seconds)
                self._observer.expect(cost.longest_seconds(name, self._options))
                with self._working(name) as triage:
                    context = Context(triage, self._options.noise, self._recorder.links)
                    self._keep(name, CHECKS[name].run(context))
        self._note(name)
        return list(self._run.measurements[name])

    def record(self, name: str, *measurements: Measurement) -> list[Measurement]:
        """Add measurements of your own to the results, as a check of that name."""
        if not isinstance(name, str) or name in CHECKS:
            raise InputError(f"record() takes a name that no shipped check has, not {name!r}")
        with self._outcome_of(name):
            self._keep(name, list(measurements))
        self._note(name)
        return list(measurements)

    def _keep(self, name: str, measurements: list[Measurement]) -> None:
        self._recorder.check(name, measurements)
        self._run.measurements[name] = measurements

    def _note(self, name: str) -> None:
        for each in self._run.measurements[name]:
            self._observer.note(f"{name} {each.name}", f"{each.shown} ({each.limits})")

    def _result(self, cell: Cell) -> Result:
        options = self._options
        return Result(cell, options.model, options.noise, tuple(self._run.samples[cell]))

    def _is_decided(self, cell: Cell, trials: int | None) -> bool:
        return bool(self._run.samples.get(cell)) and is_decided(self._result(cell), trials)

    def _run_trials(self, cell: Cell, trials: int | None) -> None:
        setup, options = Setup.of(cell), self._options
        self._afford(cost.trial_seconds(cell, options))
        with self._working(f"{cell} {len(self._run.samples.get(cell, ()))}") as triage:
            while not self._is_decided(cell, trials):
                others = [
                    other
                    for other in self._planned
                    if other != cell and Setup.of(other) == setup
                    if not self._is_decided(other, options.trials)
                ]
                cells = [cell, *others][:THRESHOLDS]
                self._afford(max(cost.trial_seconds(each, options) for each in cells))
                trial = self._run_trial(triage, cells)
                self._recorder.trial(trial)
                for each, sample in zip(cells, trial.samples, strict=True):
                    self._run.samples[each].append(sample)
                result = self._result(cell)
                self._observer.progress(
                    f"{cell}: trial {result.trials}, mean {result.measured_mean:.1f} "
                    f"(reference {forecast(cell, options.noise).mean:.1f})"
                )

    def _run_trial(self, triage: Triage, cells: list[Cell]) -> Trial:
        deadlines = {c.threshold: deadline(forecast(c, self._options.noise)) for c in cells}
        return triage.attempt(lambda: run_trial(triage.network, Setup.of(cells[0]), deadlines))

    def _afford(self, seconds: float) -> None:
        budget = self._options.budget
        if budget is not None and self._recorder.rack_seconds() + seconds > budget:
            raise NotRun("the time budget is used up")

    @contextlib.contextmanager
    def _outcome_of(self, subject: Subject) -> Iterator[None]:
        earlier = self._run.outcomes.get(subject)
        if earlier and earlier["status"] == "fail":  # a second try must not hide it
            raise FirmwareError(earlier["reason"])
        try:
            try:
                yield
            except pytest.fail.Exception as timeout:  # only pytest-timeout raises it in here
                raise RackError(f"{subject} was cut short, with no verdict: {timeout}") from None
        except DesyncHilError as error:
            status = "fail" if isinstance(error, FirmwareError) else "error"
            status = "not run" if isinstance(error, NotRun) else status
            self._run.outcomes[subject] = {"status": status, "reason": str(error)}
            self._recorder.outcome(subject, status, str(error))
            raise
        self._recorder.outcome(subject, "done")

    @contextlib.contextmanager
    def _working(self, label: str) -> Iterator[Triage]:
        triage = self._ready()
        network = triage.network
        network.reseed(f"{self._seed} {label}", network.rack.renew(label))
        for mote in network.rack.usable:
            mote.settings = None  # an earlier test may have been cut short
        try:
            yield triage
            self._hush()
        finally:
            self._recorder.health(network.rack)

    def _ready(self) -> Triage:
        if self._broken:
            raise self._broken
        if self._triage is None:
            try:
                self._triage = self._bring_up()
            except DesyncHilError as error:
                fatal = isinstance(error, RackError)
                self._broken = FatalRackError(str(error)) if fatal else error
                raise self._broken from None
        return self._triage

    def _bring_up(self) -> Triage:
        options, recorder = self._options, self._recorder
        self._hardware = hardware = self._hardware or self._open_hardware()
        rack = Rack(options.testbed, hardware, options.image, self._report, recorder.tap)
        recorder.rack_seconds = lambda: rack.seconds
        rack.bring_up()
        if options.image is None and self._run.builds and rack.builds != self._run.builds:
            raise RackError("the motes run another build than the run to resume; start a new run")
        triage = Triage(Network(rack), self._voided, self._observer.progress)
        triage.crashes += [e["mote"] for e in self._run.events if e["step"] == "watchdog reset"]
        return triage

    def _report(self, event: Event) -> None:
        level = logging.INFO if event.step == "flash" else logging.WARNING
        _log.log(level, "mote %d: %s: %s", *event)
        self._recorder.event(*event)
        self._observer.progress(f"mote {event.mote}: {event.step}: {event.detail}")

    def _voided(self, reason: str) -> None:
        _log.warning("void, to be repeated: %s", reason)
        self._recorder.event(None, "void", reason)

    def _hush(self) -> None:
        """Leave no node firing. A mote that fails to stop is dealt with when next needed."""
        if self._triage:
            with contextlib.suppress(Disturbance):
                self._triage.network.configure({})

    def _close(self) -> None:
        try:
            if not self.emulated:
                with contextlib.suppress(DesyncHilError):
                    self._hush()
        finally:
            if self._hardware:
                self._hardware.close()
