"""The air that a piece of work is judged by, and what that makes of the model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from desync_hil.analysis.air_troubles import worst_troubles
from desync_hil.analysis.air_watch import AirWatch
from desync_hil.analysis.rack_air import RackAir
from desync_hil.analysis.recording import Recording
from desync_hil.errors import UnfitAir
from desync_hil.experiment.air_support import why_too_slow, why_unsupported
from desync_hil.experiment.trial import deadline
from desync_hil.model import Cell, Noise, forecast
from desync_hil.model.cell import AirNoise
from desync_hil.rack.fleet import Fleet


@dataclass(frozen=True)
class Conditions:
    """The air as work is to take it: surveyed if there is a `watch`, and else as its file
    states.
    """

    fleet: Fleet
    sigma_ms: float
    air: RackAir
    watch: AirWatch | None = None

    def noise(self, nodes: Sequence[int]) -> Noise:
        """Return the model's noise for trials that keep weak links off the ring of these nodes."""
        noise = self.air.on_the_ring(nodes).noise(self.sigma_ms, nodes)
        return replace(noise, apart=self.air.apart(nodes))

    def noise_in(self, recording: Recording) -> Noise:
        nodes = list(recording.nodes)
        if recording.is_mixed_apart:
            return self.noise(nodes)
        return self.air.noise(self.sigma_ms, nodes)

    def noise_from_the_air(self, stated: AirNoise, nodes: Sequence[int]) -> AirNoise:
        """Return the noise for an observed cell. The timing error is the one that its test states,
        and the rest comes from the survey if there has been one.
        """
        if not self.watch:
            return stated
        ring = self.air.on_the_ring(nodes)
        noise = ring.noise_heard_by(self.fleet.base.id, stated.sigma_ms, nodes)
        return replace(noise, apart=self.air.apart(nodes))

    def supports(self, cell: Cell, noise: Noise) -> bool:
        return not (self.watch and why_unsupported(cell, noise))

    def require_support(self, cell: Cell, noise: Noise, nodes: Sequence[int]) -> None:
        reason = why_unsupported(cell, noise) if self.watch else None
        if reason:
            raise self._refusal(cell, reason, noise, nodes)

    def deadline(self, cell: Cell, nodes: Sequence[int]) -> int:
        """The last firing to wait for. Raises UnfitAir if the air puts that out of reach."""
        return self._deadline(cell, self.noise(nodes), nodes)

    def deadlines_in(self, recording: Recording) -> list[int]:
        """The deadline at each threshold of a trial that has begun."""
        noise, nodes = self.noise_in(recording), list(recording.nodes)
        cells = map(recording.setup.cell, recording.thresholds)
        return [self._deadline(cell, noise, nodes) for cell in cells]

    def _deadline(self, cell: Cell, noise: Noise, nodes: Sequence[int]) -> int:
        reason = why_too_slow(cell, noise) if self.watch else None
        if reason:
            raise self._refusal(cell, reason, noise, nodes)
        return deadline(forecast(cell, noise))

    def advice(self, motes: Sequence[int], ring: Sequence[int] = ()) -> str:
        """What harms these motes most, and the cure. `ring` is as in worst_troubles()."""
        troubles = worst_troubles(self.air, motes, self.fleet.testbed.radio, ring)
        return "\n  ".join(map(str, troubles))

    def _refusal(self, cell: Cell, reason: str, noise: Noise, nodes: Sequence[int]) -> UnfitAir:
        motes = list(nodes)
        if isinstance(noise, AirNoise):
            motes.append(self.fleet.base.id)
        advice = self.advice(motes, ring=nodes if noise.apart else ())
        return UnfitAir(f"{cell} cannot be judged in this air, as {reason}\n  {advice}")

    def note(self, recording: Recording) -> None:
        if self.watch:
            self.watch.add(recording, self.air, self.fleet.base.id)
