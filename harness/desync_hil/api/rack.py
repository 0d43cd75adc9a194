"""The `rack` fixture: what a test may ask of the rack, with its arguments checked."""

import os
from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Literal

from desync_hil.analysis.measurement import Measurement
from desync_hil.analysis.setup import check_runnable
from desync_hil.api import arguments
from desync_hil.api.air import Air
from desync_hil.api.node import Node
from desync_hil.checks import CHECKS
from desync_hil.errors import InputError, NotRun
from desync_hil.experiment.listener import Frame
from desync_hil.experiment.observation import Observation
from desync_hil.experiment.result import Result
from desync_hil.experiment.scenario import Scenario
from desync_hil.model import Cell, Noise, Prediction
from desync_hil.model.cell import AirNoise
from desync_hil.rack.capabilities import Capability
from desync_hil.rack.image import load_image
from desync_hil.runner import broadcasts
from desync_hil.runner.perform import Runner
from desync_hil.testbed.fields import suggest
from desync_hil.wire import air


class Rack:
    """A rack under test. It is opened and flashed when first used."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._options = runner.context.options
        self._test = runner.context.test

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
        return self._noted_cell(cell, self._runner.measure(cell, trials))

    def observe(
        self,
        cell: Cell,
        *,
        fire_type: int | None = None,
        fire: Callable[[bytes], int | None] | None = None,
        mix: Callable[[], object] | Literal["restart"] | None = None,
        mix_type: int | None = None,
        noise: Noise | None = None,
        trials: int | None = None,
        judge: bool = True,
        model: Prediction | None = None,
        soak: float = 0,
    ) -> Result:
        """Judge the nodes that this test has flashed or started by their fires on the air alone.

        A fire is an active message of `fire_type`, or a frame for which `fire` gives a node's id.
        `mix` makes the nodes draw new phases, and with "restart" the harness restarts them instead.
        Without it they send a `mix_type` themselves. After the trials they run on for `soak`
        seconds, and are held to the same rule.
        `noise` is their firmware's, if not the testbed's. A variant of the algorithm is judged by
        its own `model`, or with `judge=False` only measured.
        """
        arguments.cell(cell, "observe()", trials)
        arguments.function(fire, "fire", "lambda frame: frame[9] if frame[7] == 9 else None")
        restarts = isinstance(mix, str) and mix == "restart"
        if restarts and mix_type is not None:
            raise InputError('observe() takes mix="restart" or a `mix_type`, but not both')
        if not restarts:
            arguments.function(mix, "mix", 'lambda: rack.broadcast(10), or "restart"')
        if (fire_type is None) == (fire is None):
            raise InputError("observe() takes either `fire_type` or a `fire` function")
        if mix is None and mix_type is None:
            raise InputError(
                'mix must be a function or "restart", or `mix_type` must name the nodes\' own mix'
            )
        if noise is None:
            noise = self._options.noise
        if not isinstance(noise, Noise):
            raise InputError(f"noise must be a Noise, like Noise(sigma_ms=2.9), not {noise!r}")
        asked = Observation(
            cell,
            AirNoise(**asdict(noise)),
            fire_type=None if fire_type is None else arguments.message_type(fire_type),
            images=(),
            test="",
            mix_type=None if mix_type is None else arguments.message_type(mix_type),
            is_judged=arguments.switch(judge, "judge"),
            own_model=None if model is None else arguments.prediction(model),
            restarts=restarts,
            soak=arguments.seconds(soak, "soak"),
        )
        if asked.own_model and not asked.is_judged:
            raise InputError("observe() takes a `model` or judge=False, but not both")
        if asked.mix_type is not None and asked.mix_type == asked.fire_type:
            raise InputError(f"a fire and a mix cannot both be of type {mix_type}")
        own_mix = None if isinstance(mix, str) else mix
        return self._noted_cell(*self._runner.observe(asked, fire, own_mix, trials))

    def check(self, name: str) -> list[Measurement]:
        """Run one of the acceptance checks, once a run."""
        if name not in CHECKS:
            raise InputError(f"there is no check {name!r}; {suggest(str(name), CHECKS)}")
        return self._noted(name, self._runner.check(name))

    def record(self, name: str, *measurements: Measurement) -> list[Measurement]:
        """Add measurements of your own to the results, as a check of that name."""
        if not isinstance(name, str) or name in CHECKS:
            raise InputError(f"record() takes a name that no shipped check has, not {name!r}")
        for each in measurements:
            if not isinstance(each, Measurement):
                raise InputError(f"after the name, record() takes Measurements, not {each!r}")
        self._runner.record(name, measurements)
        return self._noted(name, measurements)

    def flash(
        self, image: str | os.PathLike[str], nodes: int | Iterable[int] | None = None
    ) -> list[Node]:
        """Put any iMote2 image on so many nodes, on those with these ids, or on all."""
        if not isinstance(image, str | os.PathLike):
            raise InputError(f"flash() takes the path of an image, not {image!r}")
        loaded, lease = load_image(image), self._runner.lease()
        return [Node(lease, mote) for mote in lease.flash(loaded, nodes)]

    def start(self, cell: Cell) -> Scenario:
        """Mix a network of the firmware under test, and leave it running."""
        arguments.cell(cell, "start()")
        check_runnable(cell)
        return self._runner.lease().start(cell)

    def wait(self, seconds: float) -> None:
        """Let so much rack time pass."""
        seconds = arguments.seconds(seconds, "a wait")
        self._runner.lease().wait(seconds)

    def listen(self, seconds: float) -> list[Frame]:
        """The active messages that the base station hears in so much rack time."""
        seconds = arguments.seconds(seconds, "the time to listen")
        return self._runner.lease().listen(seconds)

    def broadcast(self, type: int, payload: bytes = b"") -> None:
        """Have the base station send an active message by radio, once."""
        kind, data = arguments.message_type(type), arguments.payload(payload, air.PAYLOAD_MAX)
        broadcasts.send(self._runner.lease(), kind, data)

    def transmit(self, frame: bytes) -> None:
        """Have the base station send these bytes, once. The radio adds the length and the FCS."""
        data = arguments.payload(frame, air.FRAME_MAX - air.FCS_LENGTH, "frame")
        if not data:
            raise InputError("a frame needs at least one byte")
        self._runner.lease().transmit(data)

    @property
    def air(self) -> Air:
        """The links, frame loss and noise of an emulated rack. On another, the test is skipped."""
        if Capability.AIR_CONTROL not in self._options.capabilities:
            if self.emulated:
                kind = "opaque"
            elif self._options.is_stand_in:
                kind = "a stand-in"
            else:
                kind = "physical"
            raise NotRun(f"it changes the air, which takes an emulated rack; {self.name} is {kind}")
        return Air(self._runner.lease())

    def _noted_cell(self, subject: object, result: Result) -> Result:
        fitted = ("alpha", "period", "sigma_ms") if isinstance(subject, Observation) else ()
        for name in ("trials", "measured_mean", "predicted_mean", "distance", "verdict", *fitted):
            self._test.note(f"{subject} {name}", getattr(result, name))
        return result

    def _noted(self, name: str, measurements: Iterable[Measurement]) -> list[Measurement]:
        listed = list(measurements)
        for each in listed:
            self._test.note(f"{name} {each.name}", f"{each.shown} ({each.limits})")
            self._test.note(f"{name} {each.name} state", each.state.value)
        return listed


#: An earlier name, which users' tests may still import.
Bench = Rack
