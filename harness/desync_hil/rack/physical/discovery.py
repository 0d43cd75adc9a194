"""Finding the serial ports and the JTAG adapters that are attached."""

import re
from collections.abc import Callable, Sequence

from desync_hil.errors import InputError
from desync_hil.rack.physical.flashing.adapters import SERIAL_CHIPS
from desync_hil.rack.physical.usb import Usb, UsbDevice
from desync_hil.testbed import Jtag, Port, UsbPort

# With -usb, the bus, the device's number and its socket come first. The tty is a bare number if
# it has no file in /dev. A serial or a tty that the chip lacks is "(none)".
_MOTELIST = re.compile(
    r"(?:(?P<bus>\d*),\d+,(?:usb-[^,]*-(?P<socket>[\d.]+)|usb-[^,]*|),)?"
    r" *(?P<serial>.*?) *, *(?P<tty>/[^,]*?|\d+|\(none\)) *(?:,.*)?"
)


def attached_ports(usb: Usb, adapters: Sequence[UsbDevice]) -> list[Port]:
    """List every channel of every serial chip, since only a mote can tell which is its STUART."""
    devices = usb.devices()
    chips = [device for device in devices if device.ids in SERIAL_CHIPS and device not in adapters]
    return [port for chip in chips for port in _ports(chip, devices)]


def jtags(usb: Usb, adapters: Sequence[UsbDevice]) -> list[Jtag]:
    devices = usb.devices()
    return [Jtag.model_validate(_name(adapter, devices)) for adapter in adapters]


def listed_ports(
    motelist: str, usb: Usb, adapters: Sequence[UsbDevice], tell: Callable[[str], None]
) -> list[Port]:
    """List the ports in the output of `motelist -c`. That names only the first channel of each
    chip, so the others are looked up.
    """
    devices, ports = usb.devices(), list[Port]()
    for number, line in enumerate(motelist.splitlines(), 1):
        if line.strip() in ("", "No devices found."):
            continue
        row = _MOTELIST.fullmatch(line.strip())
        if not row or not row["tty"].isprintable():
            raise InputError(f"line {number} is not SERIAL,DEVICE,DESCRIPTION; use `motelist -c`")
        tty = f"/dev/ttyUSB{row['tty']}" if row["tty"].isdigit() else row["tty"]
        chip = _listed_chip(row, tty, usb, devices)
        if chip and chip.ttys:
            if chip not in adapters:
                ports += _ports(chip, devices)
        elif tty != "(none)":
            ports.append(tty)
        else:
            tell(f"line {number} is left out, as it has no tty; try `sudo modprobe ftdi_sio`")
    return ports


def _listed_chip(
    row: re.Match[str], tty: str, usb: Usb, devices: list[UsbDevice]
) -> UsbDevice | None:
    """Find the USB device in a row of motelist, by the first of its names that fits exactly one."""
    socket = usb.socket_of(tty)
    fits: list[Callable[[UsbDevice], bool]] = [
        lambda device: bool(socket and device.path == socket[0]),
        lambda device: device.path == f"{row['bus']}-{row['socket']}",
        lambda device: device.serial == row["serial"],
        lambda device: any(f"/dev/{each.name}" == tty for each in device.ttys.values()),
    ]
    for fit in fits:
        found = list(filter(fit, devices))
        if len(found) == 1:
            return found[0]
    return None


def _name(device: UsbDevice, devices: list[UsbDevice]) -> dict[str, str]:
    serial = device.serial
    if serial and serial.isprintable() and sum(each.serial == serial for each in devices) == 1:
        return {"usb_serial": serial}
    return {"usb_path": device.path}


def _ports(chip: UsbDevice, devices: list[UsbDevice]) -> list[Port]:
    name = _name(chip, devices)
    return [UsbPort.model_validate({**name, "interface": number}) for number in chip.ttys]
