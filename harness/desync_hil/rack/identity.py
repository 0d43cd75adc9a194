"""What a mote's silence or its announcement says about it, and the cure."""

from desync_hil.rack.backend import Backend
from desync_hil.rack.image import Image
from desync_hil.rack.mote import Mote
from desync_hil.wire.messages import PROTOCOL_VERSION, Fault

_FAULTS = {
    Fault.PMIC: "its PMIC does not answer on the power I2C bus, so the radio has no supply",
    Fault.NO_RADIO: "its CC2420 radio does not answer on SPI",
    Fault.RADIO_CRYSTAL: "its radio's crystal does not start",
}


def why_silent(mote: Mote, backend: Backend) -> str:
    if problem := backend.link_problem(mote.id):
        return problem
    noise = mote.noise()
    cure = "flash it with `desync-hil flash`" if backend.can_flash else "flash it first"
    if noise["tinyos1"]:
        return f"TinyOS 1.x firmware is on its line; {cure}"
    if mote.hello is None and noise["foreign"]:
        return f"another TinyOS application is on its line; {cure}"
    if mote.hello is None and mote.acked:
        return f"its firmware takes commands but answers none; {cure}"
    if mote.hello is None and noise["bytes"]:
        return "only garbage comes from its line; check that it is the STUART, at 115200 baud"
    if mote.hello is None:
        return "nothing comes from its line; check its power and its serial cable, or flash it"
    return "it does not answer; check its power and its serial cable"


def runs(mote: Mote, image: Image) -> bool:
    hello = mote.hello
    return bool(hello and image.is_announced_by(hello.build_id, hello.image_length))


def wrong_protocol(mote: Mote) -> str | None:
    if mote.hello is None or mote.hello.protocol == PROTOCOL_VERSION:
        return None
    return f"it speaks protocol version {mote.hello.protocol}, not {PROTOCOL_VERSION}"


def hardware_fault(mote: Mote) -> str | None:
    faults = mote.hello.faults if mote.hello else 0
    if not faults:
        return None
    return next((text for bit, text in _FAULTS.items() if faults & bit), f"fault bits {faults:#x}")


def misplaced(mote: Mote, motes: list[Mote]) -> str | None:
    """Return a complaint if the board on a mote's line is not the one in the testbed file, or not
    the one that was there before.
    """
    expected = _board(mote)
    if expected is None or mote.hello is None or wrong_protocol(mote):
        return None
    found = mote.hello.unique_id
    if found == expected:
        return None
    owner = next((other for other in motes if _board(other) == found), None)
    if owner:
        return f"the board of {owner} is on the port of {mote}; swap their cables or their ids"
    return f"{mote} has uid {found:08x}, not {expected:08x}; correct the testbed file or the cable"


def _board(mote: Mote) -> int | None:
    return mote.first_uid if mote.entry.uid_value is None else mote.entry.uid_value
