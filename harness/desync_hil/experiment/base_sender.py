"""Having the base station send, whether or not the firmware under test can."""

from desync_hil.experiment.disturbance import Disturbance, Symptom
from desync_hil.experiment.network import Network
from desync_hil.rack import user_images
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.mote import Mote
from desync_hil.wire import commands
from desync_hil.wire.messages import Done, Status, Transmitted
from desync_hil.wire.settings import Role

_CLEAR_CHANNEL_WAIT = 1.0


def is_known_to(network: Network, mote: Mote) -> bool:
    """Whether a base station's firmware has `transmit`."""
    if network.fleet.lines.ask({mote: commands.transmit(network.next_number(), b"", count=0)}):
        raise Disturbance(Symptom.NO_ANSWER, [mote], "no answer to transmit")
    return not (isinstance(mote.answer, Done) and mote.answer.status == Status.UNKNOWN_COMMAND)


def enable(network: Network) -> bool:
    """Make the base station one that knows `transmit`. False if this rack cannot.

    The command is optional, so the base station may be lent the shipped firmware. It gets its own
    back before the next piece of work.
    """
    fleet, base = network.fleet, network.fleet.base
    settings = network.idle_settings(base, Role.BASE)
    if base.settings != settings:
        network.apply({base: settings})
    if is_known_to(network, base):
        return True
    if not (fleet.backend.can_flash and fleet.image):
        return False
    user_images.lend(fleet, [base], shipped_image())
    network.apply({base: settings})
    return True


def transmit(network: Network, frame: bytes) -> bool:
    """Send a frame, once `enable` has. False if the channel never came free."""
    fleet, base, number = network.fleet, network.fleet.base, network.next_number()

    def is_sent() -> bool:
        waiting = fleet.lines.waiting(base)
        return any(isinstance(each, Transmitted) and each.number == number for each in waiting)

    network.command({base: commands.transmit(number, frame)})
    if not fleet.lines.listen_until(is_sent, _CLEAR_CHANNEL_WAIT):
        network.command({base: commands.transmit(number, frame)})  # repeats a lost `transmitted`
        if not fleet.lines.listen_until(is_sent, _CLEAR_CHANNEL_WAIT):
            network.command({base: commands.transmit(network.next_number(), b"", count=0)})
            return False
    return True
