"""Mixing again until no weak link joins two neighbours.

model/ring.py says which pairs of nodes are kept apart, and the model leaves their links out. The
choice of a mix looks only at which mote fires after which in the cycles before a node can report.
The motes are alike but for their links, so which of them got which phase says nothing about how
soon the network converges.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

from desync_hil.analysis.recording import Recording
from desync_hil.analysis.setup import Setup
from desync_hil.blame.signs import Sign, Suspicion, Whose
from desync_hil.experiment.network import Network
from desync_hil.model.cell import GOOD_RUN, Pairs
from desync_hil.model.ring import share_apart
from desync_hil.rack.events import Event, Step
from desync_hil.rack.mote import Mote

# Nodes within a back-off of each other can change places, and PCO may crowd them for a while. So
# the ring is read in every cycle before the first report. A mix that fits loses no time by that.
_CYCLES_READ = GOOD_RUN - 1
_BY_CHANCE = 1e-9  # that fair mixes are passed over until the limit


class Ring:
    """Chooses the mix for one trial."""

    def __init__(self, apart: Pairs, motes: Sequence[int], image: Whose) -> None:
        """Keep `apart` the pairs of nodes at these places in `motes`, which run `image`."""
        self._image = image
        #: The start of each mix that was passed over. It is empty if it was not seen whole.
        self.passed_over: list[tuple[float, ...]] = []
        self._apart = {frozenset((motes[one], motes[other])) for one, other in apart}
        # Nodes that change places make more neighbours, so only half of the share is counted on.
        share = share_apart(len(motes), apart) / 2
        self._most_mixes = math.ceil(math.log(_BY_CHANCE, 1 - share))

    def why_mix_again(self, order: Sequence[int], start: tuple[float, ...]) -> str | None:
        """Judge a mix by `order`, which has the id of the sender of each firing in turn.

        Raises Suspicion if fair mixes would long have given an order that fits.
        """
        joined = [pair for pair in pairwise(order) if frozenset(pair) in self._apart]
        if not joined:
            return None
        one, other = sorted(joined[0])
        self.passed_over.append(start)
        if len(self.passed_over) >= self._most_mixes:
            seen = (
                f"{len(self.passed_over)} mixes in a row made neighbours of motes with a weak link "
                f"between them, last of {one} and {other}"
            )
            text = (
                f"the starting phases are not random: {seen}. Each node must draw a fresh phase at "
                "every mix."
            )
            raise Suspicion(Sign.FAILED_MIX, self._image, seen, (one, other), text=text)
        return f"the mix made neighbours of motes {one} and {other}, whose link is weak"


def mix_apart(
    network: Network, setup: Setup, thresholds: Sequence[float], count: int | Sequence[Mote] = 0
) -> Recording:
    """Start a trial as Network.mix does, and mix again while a weak link joins neighbours."""
    recording = network.mix(setup, thresholds, count)
    motes = list(recording.nodes)
    apart = network.air.apart(motes)
    if not apart:
        return recording
    ring = Ring(apart, motes, network.fleet.motes[motes[0]].whose)
    while reason := _why_mix_again(network, recording, ring):
        assert recording.mixer is not None
        network.fleet.report(Event(recording.mixer, Step.VOID, reason))
        recording = network.mix(setup, thresholds, count)
    recording.is_mixed_apart = True
    recording.passed_over = tuple(ring.passed_over)
    return recording


def _why_mix_again(network: Network, recording: Recording, ring: Ring) -> str | None:
    for number in range(1, _CYCLES_READ + 1):
        network.follow(recording, partial(recording.have_all_fired, number))
        order = recording.order(number)
        reason = ring.why_mix_again(order + order[:1], recording.first_firings())
        if reason:
            return reason
    return None
