"""What in a rack's air harms a network most, and what a lab can do about it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from desync_hil.analysis.rack_air import HARM_OF_A_WAIT, RackAir
from desync_hil.testbed.schema import Radio

_FULL_POWER = 31
# A channel with no Wi-Fi on it is busy for about a tenth of this.
_CROWDED_BUSY = 0.01
# A trouble that does less than this share of the worst one's harm is not worth naming beside it.
_WORTH_NAMING = 0.25
_FIND_A_CHANNEL = "change radio.channel to a quieter one, which `desync-hil doctor` looks for"


class Trouble(NamedTuple):
    harm: float  # about the loss on every link that would do as much
    what: str
    cure: str
    is_of_channel: bool = False

    def __str__(self) -> str:
        return f"{self.what}; {self.cure}"


def worst_troubles(
    air: RackAir,
    motes: Sequence[int],
    radio: Radio,
    ring: Sequence[int] = (),
    change_channel: str = _FIND_A_CHANNEL,
) -> list[Trouble]:
    """Return the one or two things that would help these motes most, the better first.

    Links that are kept off the ring of the nodes in `ring` do no harm. On a crowded channel the
    channel comes first whatever the figures are, as its weak links move when the motes do.
    """
    channel = _of_channel(air, motes, radio, change_channel)
    others = sorted(_of_links(air, air.on_the_ring(ring), motes, radio), reverse=True)
    if is_crowded(air, motes):
        first, *rest = channel, *others
    else:
        first, *rest = sorted([channel, *others], reverse=True)
    return [first, *(each for each in rest[:1] if each.harm >= _WORTH_NAMING * first.harm)]


def is_crowded(air: RackAir, motes: Sequence[int]) -> bool:
    """Whether the air looks like that of a channel which is shared with Wi-Fi."""
    return air.busy > _CROWDED_BUSY or len(_scattered_links(air, motes)) >= len(motes)


def _scattered_links(air: RackAir, motes: Sequence[int]) -> list[tuple[int, int, float]]:
    """Return the weak links that no one mote's antenna explains."""
    deaf, unheard = air.deaf(motes), air.unheard(motes)
    return [
        (a, b, loss) for a, b, loss in air.links_among(motes) if a not in unheard and b not in deaf
    ]


def _of_channel(air: RackAir, motes: Sequence[int], radio: Radio, change_channel: str) -> Trouble:
    loss = 1 - (1 - air.misfire) * (1 - air.link_loss)
    harm_of_waits = HARM_OF_A_WAIT * air.busy
    facts = []
    if air.busy > _CROWDED_BUSY or harm_of_waits > loss:
        facts.append(f"is busy for {air.busy:.1%} of the tries to send")
    if loss >= _WORTH_NAMING * harm_of_waits or not facts:
        facts.append(f"loses {loss:.1%} of the frames on every link")
    scattered = _scattered_links(air, motes)
    if len(scattered) >= len(motes):
        facts.append(f"has {len(scattered)} weak links")
    cure = change_channel
    if not is_crowded(air, motes):
        cure = f"{_make_louder(radio, 'move the motes closer')}, or {change_channel}"
    what = f"channel {radio.channel} {', and '.join(facts)}"
    return Trouble(loss + harm_of_waits, what, cure, is_of_channel=True)


def _of_links(
    air: RackAir, harmful: RackAir, motes: Sequence[int], radio: Radio
) -> Iterator[Trouble]:
    # A link does its harm in the trials in which its two motes fire one after the other.
    harms = {(a, b): 2 * loss / len(motes) for a, b, loss in harmful.links_among(motes)}
    cure = "check its antenna, or add a spare to take its place"
    for mote in air.deaf(motes):
        harm = sum(each for (_, receiver), each in harms.items() if receiver == mote)
        loss = air.mean_loss(motes, [mote])
        yield Trouble(harm, f"mote {mote} misses {loss:.0%} of the others' frames", cure)
    for mote in air.unheard(motes):
        harm = sum(each for (sender, _), each in harms.items() if sender == mote)
        loss = air.mean_loss([mote], motes)
        yield Trouble(harm, f"the others miss {loss:.0%} of the frames from mote {mote}", cure)
    cure = _make_louder(radio, "move one of them or check their antennas")
    for sender, receiver, loss in _scattered_links(air, motes):
        if (sender, receiver) in harms:
            yield Trouble(
                harms[sender, receiver],
                f"mote {receiver} loses {loss:.0%} of the frames from mote {sender}",
                f"{cure}, or add a spare to take the place of one",
            )


def _make_louder(radio: Radio, otherwise: str) -> str:
    if radio.power < _FULL_POWER:
        return f"raise radio.power, {otherwise}"
    return otherwise
