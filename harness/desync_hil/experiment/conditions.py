"""The air that a piece of work is judged by, and what that makes of the model."""

from collections.abc import Sequence
from dataclasses import dataclass

from desync_hil.analysis.air_watch import AirWatch
from desync_hil.analysis.rack_air import RackAir
from desync_hil.analysis.recording import Recording
from desync_hil.errors import RackError
from desync_hil.experiment.air_support import why_too_slow, why_unsupported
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
        if self.watch and (reason := why_unsupported(cell, noise)):
            motes = [*nodes, self.fleet.base.id] if isinstance(noise, AirNoise) else nodes
            raise self._refusal(cell, reason, motes)

    def deadline(self, cell: Cell, nodes: Sequence[int]) -> int:
        """The last firing to wait for. Raises RackError if the air puts that out of reach."""
        noise = self.noise(nodes)
        if self.watch and (reason := why_too_slow(cell, noise)):
            raise self._refusal(cell, reason, nodes)
        return deadline(forecast(cell, noise))

    def _refusal(self, cell: Cell, reason: str, motes: Sequence[int]) -> RackError:
        trouble = self.air.worst_trouble(motes, self.fleet.testbed.radio.channel)
        return RackError(f"{cell} cannot be judged in this air, as {reason}\n  {trouble}")

    def note(self, recording: Recording) -> None:
        if self.watch:
            self.watch.add(recording, self.air, self.fleet.base.id)
