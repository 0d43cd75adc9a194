"""The air that a piece of work is judged by, and what that makes of the model."""

from collections.abc import Sequence
from dataclasses import dataclass

from desync_hil.analysis.air_watch import AirWatch
from desync_hil.analysis.rack_air import RackAir
from desync_hil.analysis.recording import Recording
from desync_hil.errors import RackError
from desync_hil.experiment.air_support import why_unsupported
from desync_hil.experiment.trial import deadline
from desync_hil.model import Cell, Noise, forecast
from desync_hil.model.cell import AirNoise
from desync_hil.rack.fleet import Fleet


@dataclass(frozen=True)
class Conditions:
    """With a `watch` the air has been surveyed. Without one, it is as the testbed file states."""

    fleet: Fleet
    sigma_ms: float
    air: RackAir
    watch: AirWatch | None = None

    def noise(self, nodes: Sequence[int]) -> Noise:
        return self.air.noise(self.sigma_ms, nodes)

    def noise_from_the_air(self, stated: AirNoise, nodes: Sequence[int]) -> AirNoise:
        """A test states its own firmware's timing error, but a survey knows the air better."""
        if not self.watch:
            return stated
        return self.air.noise_heard_by(self.fleet.base.id, stated.sigma_ms, nodes)

    def supports(self, cell: Cell, noise: Noise) -> bool:
        return not (self.watch and why_unsupported(cell, noise))

    def require_support(self, cell: Cell, noise: Noise, nodes: Sequence[int]) -> None:
        if not self.supports(cell, noise):
            motes = [*nodes, self.fleet.base.id] if isinstance(noise, AirNoise) else nodes
            raise RackError(
                f"{cell} cannot be judged in this air, as {why_unsupported(cell, noise)}\n  "
                + self.air.worst_trouble(motes, self.fleet.testbed.radio.channel)
            )

    def deadline(self, cell: Cell, nodes: Sequence[int]) -> int:
        """The last firing to wait for. Raises RackError if the air does not support the cell."""
        self.require_support(cell, self.noise(nodes), nodes)
        return deadline(forecast(cell, self.noise(nodes)))

    def note(self, recording: Recording) -> None:
        if self.watch:
            self.watch.add(recording, self.air, self.fleet.base.id)
