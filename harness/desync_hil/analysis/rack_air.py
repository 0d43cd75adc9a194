"""A rack's air in figures, as its file states it or as a survey has found it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean
from typing import Self

from desync_hil.model.cell import AirNoise, Noise, Pairs
from desync_hil.model.ring import most_apart
from desync_hil.testbed import Testbed

# Beyond any of these, the air could well explain a failure that comes back every time.
_POOR_LOSS, _POOR_LINK, _POOR_BUSY = 0.012, 0.1, 0.035
# Work that needs every frame, such as listening for ten good firings, is slow beyond this loss.
_BAD_LINK = 0.05
#: For telling what harms a network most: a wait does about this share of the harm of a loss.
HARM_OF_A_WAIT = 0.25


@dataclass(frozen=True)
class RackAir:
    """The losses and waits of a rack's air. The fields are those of Noise, but `links` names motes
    by their ids.
    """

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
        """Return the share that a link loses of the frames that are not lost to everyone."""
        return self._own_losses.get((sender, receiver), self.link_loss)

    def links_among(self, motes: Sequence[int]) -> list[tuple[int, int, float]]:
        return [link for link in self.links if link[0] in motes and link[1] in motes]

    def deaf(self, motes: Sequence[int]) -> list[int]:
        """Return those of these motes that have a weak link from most of the others."""
        return _in_most([receiver for _, receiver, _ in self.links_among(motes)], motes)

    def unheard(self, motes: Sequence[int]) -> list[int]:
        """Return those of these motes that have a weak link to most of the others."""
        return _in_most([sender for sender, _, _ in self.links_among(motes)], motes)

    def harm(self, motes: Sequence[int]) -> float:
        """Return the loss that would slow a network of these motes as much as this air does."""
        return self.misfire + self.mean_loss(motes, motes) + HARM_OF_A_WAIT * self.busy

    def mean_loss(self, senders: Sequence[int], receivers: Sequence[int]) -> float:
        losses = [self.loss(a, b) for a in senders for b in receivers if a != b]
        return fmean(losses or [0.0])  # a lone mote has no links

    def worst_loss(self, motes: Sequence[int]) -> float:
        return max([self.link_loss, *(loss for *_, loss in self.links_among(motes))])

    def noise(self, sigma_ms: float, nodes: Sequence[int]) -> Noise:
        """Return the model's noise for a network of these nodes, in whatever order they fire."""
        return Noise(sigma_ms, self.misfire, self.link_loss, self.busy, self._by_place(nodes))

    def noise_heard_by(self, listener: int, sigma_ms: float, nodes: Sequence[int]) -> AirNoise:
        links = tuple(link for link in self._by_place([*nodes, listener]) if link[0] < len(nodes))
        return AirNoise(sigma_ms, self.misfire, self.link_loss, self.busy, links)

    def apart(self, nodes: Sequence[int]) -> Pairs:
        """Return the pairs that are not to be neighbours, by their places among these nodes.

        They are those with a weak link, as many as can be kept apart, and the worst first.
        """
        losses: defaultdict[tuple[int, int], float] = defaultdict(float)
        for sender, receiver, loss in self._by_place(nodes):
            if loss > self.link_loss:
                losses[min(sender, receiver), max(sender, receiver)] += loss
        return most_apart(len(nodes), tuple(sorted(losses, key=losses.__getitem__, reverse=True)))

    def on_the_ring(self, nodes: Sequence[int]) -> Self:
        """Return this air without the links between those of these nodes that are kept apart."""
        apart = [{nodes[one], nodes[other]} for one, other in self.apart(nodes)]
        return replace(self, links=tuple(link for link in self.links if {*link[:2]} not in apart))

    def has_bad_link(self, motes: Sequence[int]) -> bool:
        return any(loss > _BAD_LINK for *_, loss in self.links_among(motes))

    def best_base(self, base: int, others: Sequence[int], nodes: int) -> int:
        """Choose the base station for so many nodes.

        The given one stays, unless that leaves a bad link in use and another mote in its place
        would halve the worst loss. Of equals the last is taken, which is a spare if there is one.
        """

        def worst_in_use(candidate: int) -> float:
            rest = [mote for mote in (*others, base) if mote != candidate]
            chosen = self.ranked(rest, candidate)[:nodes]
            return self.on_the_ring(chosen).worst_loss([*chosen, candidate])

        present = worst_in_use(base)
        if present <= _BAD_LINK or not others:
            return base
        best = min(reversed(others), key=worst_in_use)
        if 2 * worst_in_use(best) < present:
            return best
        return base

    def ranked(self, nodes: Sequence[int], base: int) -> list[int]:
        """Sort the nodes so that the first few, however many, are well connected.

        The node with the most loss goes last, then the worst of the others, and so on. Of equals
        the later one goes behind, so that nodes keep their order while no link stands out.
        """
        left = list(nodes)
        behind: list[int] = []
        while left:
            excess = dict.fromkeys([*left, base], 0.0)
            for sender, receiver, loss in self.links_among([*left, base]):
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

    def __str__(self) -> str:
        text = (
            f"{self.misfire:.2%} of the frames reach nobody, each link loses {self.link_loss:.2%} "
            f"more, and {self.busy:.1%} wait for the channel"
        )
        if self.links:
            sender, receiver, loss = max(self.links, key=lambda link: link[2])
            text += f"; weak links: {len(self.links)}, with {loss:.1%} from {sender} to {receiver}"
        motes = sorted({mote for link in self.links for mote in link[:2]})
        for mote in self.unheard(motes):
            text += f"; mote {mote} is badly heard, so check its antenna"
        for mote in self.deaf(motes):
            text += f"; mote {mote} hears badly, so check its antenna"
        return text

    def _by_place(self, motes: Sequence[int]) -> tuple[tuple[int, int, float], ...]:
        links = self.links_among(motes)
        return tuple(sorted((motes.index(a), motes.index(b), loss) for a, b, loss in links))


def is_much_worse(harm: float, other: float) -> bool:
    """Whether air that does this harm would let firmware pass that the other air shows up."""
    return harm > 1.5 * other + 0.004


def _in_most(ends: Sequence[int], motes: Sequence[int]) -> list[int]:
    """Return the motes that stand in `ends` for over half of the others, and twice at the least."""
    return [mote for mote in motes if ends.count(mote) > max((len(motes) - 1) / 2, 1)]
