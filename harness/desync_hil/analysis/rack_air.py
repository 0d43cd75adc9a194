"""A rack's air in figures, as its file states it or as a survey has found it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Self

from desync_hil.model.cell import AirNoise, Noise
from desync_hil.testbed import Testbed

# Beyond any of these, the air could well explain a failure that comes back every time.
_POOR_LOSS, _POOR_LINK, _POOR_BUSY = 0.012, 0.1, 0.035
# For telling what harms a network most: a wait does about this share of the harm of a loss.
_HARM_OF_A_WAIT = 0.25


@dataclass(frozen=True)
class RackAir:
    """The fields are those of Noise, but `links` names motes by their ids."""

    misfire: float
    link_loss: float = 0.0
    busy: float = 0.0
    links: tuple[tuple[int, int, float], ...] = ()

    @classmethod
    def stated(cls, testbed: Testbed) -> Self:
        noise = testbed.noise
        links = tuple((link.sender, link.receiver, link.loss) for link in noise.links)
        return cls(noise.misfire, noise.link_loss, noise.busy, links)

    @cached_property
    def _own_losses(self) -> dict[tuple[int, int], float]:
        return {(sender, receiver): loss for sender, receiver, loss in self.links}

    def loss(self, sender: int, receiver: int) -> float:
        """Of the frames that are not lost to everyone."""
        return self._own_losses.get((sender, receiver), self.link_loss)

    def mean_loss(self, senders: Sequence[int], receivers: Sequence[int]) -> float:
        return fmean(self.loss(a, b) for a in senders for b in receivers if a != b)

    def worst_loss(self, motes: Sequence[int]) -> float:
        return max([self.link_loss, *(loss for *_, loss in self._links_among(motes))])

    def noise(self, sigma_ms: float, nodes: Sequence[int]) -> Noise:
        """For a network of these nodes."""
        return Noise(sigma_ms, self.misfire, self.link_loss, self.busy, self._by_place(nodes))

    def noise_heard_by(self, listener: int, sigma_ms: float, nodes: Sequence[int]) -> AirNoise:
        links = tuple(link for link in self._by_place([*nodes, listener]) if link[0] < len(nodes))
        return AirNoise(sigma_ms, self.misfire, self.link_loss, self.busy, links)

    def ranked(self, nodes: Sequence[int], base: int) -> list[int]:
        """In such an order that the first few, however many, are well connected.

        The node with the most loss goes last, then the worst of the others, and so on. Of equals
        the later one goes behind, so that nodes keep their order while no link stands out.
        """
        left = list(nodes)
        behind: list[int] = []
        while left:
            excess = dict.fromkeys([*left, base], 0.0)
            for sender, receiver, loss in self._links_among([*left, base]):
                excess[sender] += loss - self.link_loss
                excess[receiver] += loss - self.link_loss
            behind.append(max(reversed(left), key=excess.__getitem__))
            left.remove(behind[-1])
        return behind[::-1]

    def is_poor(self, motes: Sequence[int]) -> bool:
        return (
            self.misfire + self.mean_loss(motes, motes) > _POOR_LOSS
            or self.worst_loss(motes) > _POOR_LINK
            or self.busy > _POOR_BUSY
        )

    def worst_trouble(self, motes: Sequence[int], channel: int) -> str:
        """What harms these motes most, and the cure."""
        elsewhere = "`desync-hil doctor` looks for a quieter channel"
        everywhere = self.misfire + self.link_loss
        troubles = {
            f"channel {channel} loses {everywhere:.1%} of the frames on every link; raise "
            f"radio.power or move the motes closer, and {elsewhere}": everywhere,
            f"channel {channel} is busy for {self.busy:.1%} of the tries to send; "
            f"{elsewhere}": _HARM_OF_A_WAIT * self.busy,
        }
        for sender, receiver, loss in self._links_among(motes):
            # It does its harm in the trials in which the two fire one after the other.
            troubles[
                f"mote {receiver} loses {loss:.0%} of the frames from mote {sender}; move one of "
                "them or check their antennas, or add a spare to take the place of one"
            ] = 2 * loss / len(motes)
        return max(troubles, key=troubles.__getitem__)

    def __str__(self) -> str:
        text = (
            f"{self.misfire:.2%} of the frames reach nobody, each link loses {self.link_loss:.2%} "
            f"more, and {self.busy:.1%} wait for the channel"
        )
        if self.links:
            sender, receiver, loss = max(self.links, key=lambda link: link[2])
            text += f"; weak links: {len(self.links)}, with {loss:.1%} from {sender} to {receiver}"
        return text

    def _links_among(self, motes: Sequence[int]) -> list[tuple[int, int, float]]:
        return [link for link in self.links if link[0] in motes and link[1] in motes]

    def _by_place(self, motes: Sequence[int]) -> tuple[tuple[int, int, float], ...]:
        links = self._links_among(motes)
        return tuple(sorted((motes.index(a), motes.index(b), loss) for a, b, loss in links))
