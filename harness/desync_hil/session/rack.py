"""The `rack` fixture: what a test may ask of the rack, with its arguments checked."""

import os
from collections.abc import Callable, Iterable

from desync_hil.checks import CHECKS, Context
from desync_hil.errors import InputError, NotRun
from desync_hil.experiment.listener import Frame
from desync_hil.experiment.measurement import Measurement
from desync_hil.experiment.result import Result
from desync_hil.experiment.scenario import Scenario
from desync_hil.experiment.setup import check_runnable
from desync_hil.model import Cell, Noise
from desync_hil.model.cell import AirNoise
from desync_hil.rack.image import load_image
from desync_hil.session import arguments, cost
from desync_hil.session.access import Access
from desync_hil.session.air import Air
from desync_hil.session.ledger import Ledger
from desync_hil.session.node import Node
from desync_hil.session.options import Options
from desync_hil.session.scheduler import Scheduler
from desync_hil.session.stages import Stages
from desync_hil.testbed.fields import suggest
from desync_hil.wire import air


class Rack:
    """A rack under test. It is opened and flashed when first used."""

    def __init__(
        self, options: Options, ledger: Ledger, access: Access, scheduler: Scheduler, stages: Stages
    ) -> None:
        self._options = options
        self._ledger = ledger
        self._access = access
        self._scheduler = scheduler
        self._stages = stages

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
        arguments.cell(cell, "measure()", trials)
        self._stages.make_way("rack.measure()")
        return self._noted_cell(cell, self._scheduler.measure(cell, trials))

    def observe(
        self,
        cell: Cell,
        *,
        fire_type: int,
        mix: Callable[[], object],
        noise: Noise | None = None,
        trials: int | None = None,
    ) -> Result:
        """Judge the nodes that this test has flashed or started by their fires on the air alone.

        `mix` makes them all draw new phases. `noise` is their firmware's, if not the testbed's.
        """
        arguments.cell(cell, "observe()", trials)
        if not callable(mix):
            raise InputError(
                f"mix must be a function, like lambda: rack.broadcast(10), not {mix!r}"
            )
        if not isinstance(noise := self._options.noise if noise is None else noise, Noise):
            raise InputError(f"noise must be a Noise, like Noise(sigma_ms=2.9), not {noise!r}")
        kind, heard = arguments.message_type(fire_type), AirNoise(noise.sigma_ms, noise.misfire)
        stage = self._stages.current()
        subject = self._scheduler.observation(stage, cell, heard, kind)
        return self._noted_cell(subject, self._scheduler.observe(stage, subject, mix, trials))

    def check(self, name: str) -> list[Measurement]:
        """Run one of the acceptance checks, once a run."""
        if name not in CHECKS:
            raise InputError(f"there is no check {name!r}; {suggest(str(name), CHECKS)}")
        self._stages.make_way("rack.check()")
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

    def flash(
        self, image: str | os.PathLike[str], nodes: int | Iterable[int] | None = None
    ) -> list[Node]:
        """Put any iMote2 image on so many nodes, on those with these ids, or on all."""
        if not isinstance(image, str | os.PathLike):
            raise InputError(f"flash() takes the path of an image, not {image!r}")
        loaded, stage = load_image(image), self._stages.current()
        return [Node(stage, mote) for mote in stage.flash(loaded, nodes)]

    def start(self, cell: Cell) -> Scenario:
        """Mix a network of the firmware under test, and leave it running."""
        arguments.cell(cell, "start()")
        check_runnable(cell)
        return self._stages.current().start(cell, self._options.noise)

    def wait(self, seconds: float) -> None:
        """Let so much rack time pass."""
        seconds = arguments.seconds(seconds, "a wait")
        self._stages.current().wait(seconds)

    def listen(self, seconds: float) -> list[Frame]:
        """The active messages that the base station hears in so much rack time."""
        seconds = arguments.seconds(seconds, "the time to listen")
        return self._stages.current().listen(seconds)

    def broadcast(self, type: int, payload: bytes = b"") -> None:
        """Have the base station send an active message by radio, once."""
        kind, data = arguments.message_type(type), arguments.payload(payload, air.PAYLOAD_MAX)
        self._stages.current().broadcast(kind, data)

    @property
    def air(self) -> Air:
        """The links, frame loss and noise of an emulated rack. On another, the test is skipped."""
        if not self.emulated:
            raise NotRun(
                f"it changes the air, which takes an emulated rack; {self.name} is physical"
            )
        return Air(self._stages.current())

    def _run_check(self, name: str) -> None:
        ledger, options = self._ledger, self._options
        ledger.afford(CHECKS[name].seconds_on(options.emulated))
        ledger.observer.expect(cost.longest_seconds(name, options))
        with self._access.working(name) as triage:
            context = Context(triage, options.noise, ledger.recorder.links, options.required)
            ledger.recorder.check(name, CHECKS[name].run(context), None)

    def _noted_cell(self, subject: object, result: Result) -> Result:
        for name in ("trials", "measured_mean", "predicted_mean", "distance", "verdict"):
            self._ledger.observer.note(f"{subject} {name}", getattr(result, name))
        return result

    def _noted(self, name: str, measurements: Iterable[Measurement]) -> list[Measurement]:
        for each in (listed := list(measurements)):
            self._ledger.observer.note(f"{name} {each.name}", f"{each.shown} ({each.limits})")
        return listed


#: An earlier name, which users' tests may still import.
Bench = Rack
