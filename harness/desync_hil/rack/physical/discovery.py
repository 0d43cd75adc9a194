"""Finding ports and JTAG adapters, and which of them lead to the same mote."""

import contextlib
from collections import Counter
from collections.abc import Callable, Sequence

from desync_hil.errors import InputError, RackError
from desync_hil.rack import recovery
from desync_hil.rack.image import Image
from desync_hil.rack.physical.hardware import PhysicalHardware
from desync_hil.rack.physical.usb import Usb, UsbDevice
from desync_hil.rack.rack import Rack
from desync_hil.testbed import Flasher, Jtag, MoteEntry, Port, Testbed, UsbPort

_SERIAL_CHIPS = ("0403:6010", "0403:6001", "10c4:ea60")  # those that TinyOS's motelist lists
#: OpenOCD's file for each adapter that is known by its USB ids.
INTERFACES = {
    "15ba:0003": "interface/ftdi/olimex-arm-usb-ocd.cfg",
    "15ba:0004": "interface/ftdi/olimex-jtag-tiny.cfg",
    "15ba:002a": "interface/ftdi/olimex-arm-usb-tiny-h.cfg",
    "15ba:002b": "interface/ftdi/olimex-arm-usb-ocd-h.cfg",
    "0403:cff8": "interface/ftdi/jtagkey.cfg",
}
_BLANK_UID = 0xFFFFFFFF


def attached_ports(usb: Usb) -> list[Port]:
    """Every channel of every serial chip, since only a mote can tell which is its STUART."""
    devices = usb.devices()
    chips = [device for device in devices if device.ids in _SERIAL_CHIPS]
    return [port for chip in chips for port in _ports(chip, devices)]


def attached_adapters(usb: Usb, ids: Sequence[str]) -> list[tuple[str, Jtag]]:
    """The USB ids and the name of each."""
    devices = usb.devices()
    return [(d.ids, Jtag.model_validate(_name(d, devices))) for d in devices if d.ids in ids]


def listed_ports(motelist: str, usb: Usb) -> list[Port]:
    """From the output of `motelist -c`, which names only the first channel of each chip."""
    devices, ports = usb.devices(), list[Port]()
    for number, line in enumerate(motelist.splitlines(), 1):
        if line.strip() in ("", "No devices found."):
            continue
        fields = [field.strip() for field in line.split(",")]
        at = next((i for i, f in enumerate(fields) if i and f.startswith(("/", "(none)"))), None)
        if at is None:
            raise InputError(f"line {number} is not SERIAL,DEVICE,DESCRIPTION; use `motelist -c`")
        serial, tty = fields[at - 1], fields[at]
        socket = usb.socket_of(tty)
        if found := [d for d in devices if (d.path == socket[0] if socket else d.serial == serial)]:
            ports += _ports(found[0], devices)
        elif tty != "(none)":
            ports.append(tty)
    return ports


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
    with contextlib.closing(PhysicalHardware(cables, wait)) as hardware:
        rack = Rack(cables, hardware, None, lambda event: None)
        for line in lines:
            if problem := hardware.link_problem(line.id):
                tell(f"{line.port}: {problem}")
        failures = hardware.flash({probe.id: image for probe in probes}) if image else {}
        for probe in probes:
            try:
                found[_port_of(rack, probe, failures)] = probe.jtag
            except RackError as error:
                tell(f"adapter {probe.jtag} is left out: {error}")
        if not probes:
            motes = [rack.motes[line.id] for line in lines]
            silent = rack.silent(motes)
            found = {mote.id: None for mote in motes if mote not in silent}
    uids = {id: hello.unique_id for id in found if (hello := rack.motes[id].hello)}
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


def _port_of(rack: Rack, probe: MoteEntry, failures: dict[int, str]) -> int:
    if probe.id in failures:
        raise RackError(failures[probe.id])
    booted = recovery.restarted_by(rack, probe.id) or []
    if len(booted) > 1:
        raise RackError("several motes booted at its reset; check their supply and try again")
    if not booted:
        raise RackError(
            "no mote announced itself at its reset; --flash gives it firmware that does"
        )
    return booted[0].id
