"""Which USB devices are JTAG adapters, and OpenOCD's file for each."""

import re
from collections.abc import Sequence

from desync_hil.errors import InputError
from desync_hil.rack.physical.usb import UsbDevice

#: The chips that TinyOS's motelist lists. Debug boards have them, and so do many adapters.
SERIAL_CHIPS = ("0403:6010", "0403:6001", "10c4:ea60")
#: By USB ids and, where several adapters share those, by product string.
INTERFACES = {
    ("15ba:0003", None): "interface/ftdi/olimex-arm-usb-ocd.cfg",
    ("15ba:0004", None): "interface/ftdi/olimex-jtag-tiny.cfg",
    ("15ba:002a", None): "interface/ftdi/olimex-arm-usb-tiny-h.cfg",
    ("15ba:002b", None): "interface/ftdi/olimex-arm-usb-ocd-h.cfg",
    ("0403:cff8", "Amontec JTAGkey"): "interface/ftdi/jtagkey.cfg",
    ("0403:cff8", "Amontec JTAGkey-2"): "interface/ftdi/jtagkey2.cfg",
    ("0403:cff8", "Amontec JTAGkey-2P"): "interface/ftdi/jtagkey2p.cfg",
}
# What such a chip calls itself if the board's maker has given it no name.
_STOCK_PRODUCT = re.compile(r"Dual RS232|FT2?232|USB <-> Serial|CP210")


def interface_of(device: UsbDevice) -> str | None:
    return INTERFACES.get((device.ids, None)) or INTERFACES.get((device.ids, device.product))


def choose(devices: Sequence[UsbDevice], names: Sequence[str]) -> list[UsbDevice]:
    """The devices with these names, or else the well-known adapters. Raises InputError."""
    if names:
        named = [device for name in names for device in _named(devices, name)]
        chosen = [device for device in devices if device in named]
    else:
        chosen = [device for device in devices if any(device.ids == ids for ids, _ in INTERFACES)]
    if len({(device.ids, interface_of(device)) for device in chosen}) > 1:
        raise InputError(
            f"a rack has one kind of adapter; choose it with --adapter:{_list(chosen)}"
        )
    return chosen


def _named(devices: Sequence[UsbDevice], name: str) -> list[UsbDevice]:
    """Return the devices that an --adapter names, and refuse a name that could be a debug board.

    OpenOCD takes an adapter from its serial driver and drives its pins, so we never guess.
    """
    found = [d for d in devices if name.lower() == d.ids or name in (d.product, d.serial, d.path)]
    if not found:
        raise InputError(f"--adapter: no USB device is called {name!r}; there are:{_list(devices)}")
    chips = [device for device in devices if device.ids in SERIAL_CHIPS]
    is_vague = name.lower() in SERIAL_CHIPS or _STOCK_PRODUCT.match(name)
    if is_vague and any(device in chips and device.serial != name for device in found):
        raise InputError(
            f"--adapter {name!r} could be a debug board, whose pins OpenOCD must not drive; name "
            f"the adapters by a product string of their own, or each by its socket:{_list(chips)}"
        )
    return found


def _list(devices: Sequence[UsbDevice]) -> str:
    rows = (filter(None, (d.path, d.ids, d.product, d.serial)) for d in devices)
    return "".join(f"\n  {'  '.join(row)}" for row in rows) or " none"
