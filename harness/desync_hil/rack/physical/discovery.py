"""Finding ports and JTAG adapters, and which of them lead to the same mote."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Sequence

from desync_hil.errors import InputError, RackError
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.image import Image
from desync_hil.rack.physical.backend import PhysicalBackend
from desync_hil.rack.physical.flashing.adapters import SERIAL_CHIPS
from desync_hil.rack.physical.usb import Usb, UsbDevice
from desync_hil.rack.restarts import BOOT_SECONDS, restarted_by
from desync_hil.testbed import Flasher, Jtag, MoteEntry, Port, Testbed, UsbPort

_BLANK_UID = 0xFFFFFFFF
# With -usb, the bus, the device's number and its socket come first. The tty is a bare number if
# it has no file in /dev. A serial or a tty that the chip lacks is "(none)".
_MOTELIST = re.compile(
    r"(?:(?P<bus>\d*),\d+,(?:usb-[^,]*-(?P<socket>[\d.]+)|usb-[^,]*|),)?"
    r" *(?P<serial>.*?) *, *(?P<tty>/[^,]*?|\d+|\(none\)) *(?:,.*)?"
)


def attached_ports(usb: Usb, adapters: Sequence[UsbDevice]) -> list[Port]:
    """Every channel of every serial chip, since only a mote can tell which is its STUART."""
    devices = usb.devices()
    chips = [device for device in devices if device.ids in SERIAL_CHIPS and device not in adapters]
    return [port for chip in chips for port in _ports(chip, devices)]


def jtags(usb: Usb, adapters: Sequence[UsbDevice]) -> list[Jtag]:
    devices = usb.devices()
    return [Jtag.model_validate(_name(adapter, devices)) for adapter in adapters]


def listed_ports(
    motelist: str, usb: Usb, adapters: Sequence[UsbDevice], tell: Callable[[str], None]
) -> list[Port]:
    """From the output of `motelist -c`, which names only the first channel of each chip."""
    devices, ports = usb.devices(), list[Port]()
    for number, line in enumerate(motelist.splitlines(), 1):
        if line.strip() in ("", "No devices found."):
            continue
        if not (row := _MOTELIST.fullmatch(line.strip())) or not row["tty"].isprintable():
            raise InputError(f"line {number} is not SERIAL,DEVICE,DESCRIPTION; use `motelist -c`")
        tty = f"/dev/ttyUSB{row['tty']}" if row["tty"].isdigit() else row["tty"]
        chip = _listed_chip(row, tty, usb, devices)
        if chip and chip.ttys:
            ports += [] if chip in adapters else _ports(chip, devices)
        elif tty != "(none)":
            ports.append(tty)
        else:
            tell(f"line {number} is left out, as it has no tty; try `sudo modprobe ftdi_sio`")
    return ports


def _listed_chip(
    row: re.Match[str], tty: str, usb: Usb, devices: list[UsbDevice]
) -> UsbDevice | None:
    """By the first of its names that fits exactly one device."""
    socket = usb.socket_of(tty)
    fits: list[Callable[[UsbDevice], bool]] = [
        lambda device: bool(socket and device.path == socket[0]),
        lambda device: device.path == f"{row['bus']}-{row['socket']}",
        lambda device: device.serial == row["serial"],
        lambda device: any(f"/dev/{each.name}" == tty for each in device.ttys.values()),
    ]
    return next((found[0] for fit in fits if len(found := [*filter(fit, devices)]) == 1), None)


def _name(device: UsbDevice, devices: list[UsbDevice]) -> dict[str, str]:
    serial = device.serial
    if serial and serial.isprintable() and sum(each.serial == serial for each in devices) == 1:
        return {"usb_serial": serial}
    return {"usb_path": device.path}


def _ports(chip: UsbDevice, devices: list[UsbDevice]) -> list[Port]:
    name = _name(chip, devices)
    return [UsbPort.model_validate({**name, "interface": number}) for number in chip.ttys]


def pair(
    ports: Sequence[Port],
    adapters: Sequence[Jtag],
    flasher: Flasher,
    image: Image | None,
    wait: float,
    tell: Callable[[str], None],
) -> list[MoteEntry]:
    """Reset through each adapter and see on which port a mote boots, after flashing `image`.

    With no adapters, the motes are those that answer. They are numbered in the order of the ports.
    """
    # Every cable is a mote of its own here, which no file could say.
    lines = [MoteEntry(id=id, port=port) for id, port in enumerate(ports)]
    lines[0] = lines[0].model_copy(update={"role": "base"})
    probes = [MoteEntry(id=id, jtag=jtag) for id, jtag in enumerate(adapters, len(lines))]
    cables = Testbed.model_construct(name="the rack", flasher=flasher, motes=(*lines, *probes))
    found: dict[int, Jtag | None] = {}
    with contextlib.closing(PhysicalBackend(cables, wait)) as backend:
        fleet = Fleet(cables, backend, None, lambda event: None)
        if backend.openocd:
            backend.openocd.version()
        for line in lines:
            if problem := backend.link_problem(line.id):
                tell(f"{line.port}: {problem}")
        failures = backend.flash({probe.id: image for probe in probes}) if image else {}
        if image:
            # OpenOCD gives up when this host holds it up for a second, so it gets another try.
            failures = backend.flash(dict.fromkeys(failures, image))
            # No boot after the flash may be put down to a reset.
            flashed, motes = len(probes) - len(failures), list(fleet.motes.values())
            fleet.lines.listen_until(
                lambda: sum(bool(m.hello) for m in motes) >= flashed, BOOT_SECONDS
            )
        for probe in probes:
            try:
                found[_port_of(fleet, probe, failures)] = probe.jtag
            except RackError as error:
                tell(f"adapter {probe.jtag} is left out: {error}")
        if not probes:
            motes = [fleet.motes[line.id] for line in lines]
            silent = fleet.silent(motes)
            found = {mote.id: None for mote in motes if mote not in silent}
    uids = {id: hello.unique_id for id in found if (hello := fleet.motes[id].hello)}
    shared = Counter(uids.values())
    return [
        MoteEntry(
            id=number,
            role="node" if number else "base",
            port=ports[id],
            jtag=found[id],
            uid=f"{uids[id]:08x}" if shared[uids[id]] == 1 and uids[id] != _BLANK_UID else None,
        )
        for number, id in enumerate(sorted(found))
    ]


def _port_of(fleet: Fleet, probe: MoteEntry, failures: dict[int, str]) -> int:
    if probe.id in failures:
        raise RackError(failures[probe.id])
    booted = restarted_by(fleet, lambda: fleet.backend.reset(probe.id), BOOT_SECONDS) or []
    if len(booted) > 1:
        raise RackError("several motes booted at its reset; check their supply and try again")
    if not booted:
        raise RackError(
            "no mote announced itself at its reset; --flash gives it firmware that does"
        )
    return booted[0].id
