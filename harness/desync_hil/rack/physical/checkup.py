"""What `desync-hil doctor` can find wrong with the host before it touches a mote."""

from collections.abc import Iterator

from desync_hil.rack.physical import power
from desync_hil.rack.physical.backend import PhysicalBackend
from desync_hil.rack.physical.flashing import adapters, backups
from desync_hil.rack.physical.usb import Usb, UsbDevice
from desync_hil.testbed import (
    CommandFlasher,
    CommandPower,
    HubPort,
    Jtag,
    MoteEntry,
    OpenOcdFlasher,
    Testbed,
    UhubctlPower,
    UsbPort,
)

# Some xHCI controllers stop at 32 devices or 96 endpoints, and the next device needs up to 5.
_MANY_DEVICES, _MANY_ENDPOINTS = 31, 92


class Checkup:
    """Checks the host's tools against a testbed's settings."""

    def __init__(self, testbed: Testbed, backend: PhysicalBackend) -> None:
        self._testbed = testbed
        self._backend = backend
        self._usb = Usb()
        self._devices = self._usb.devices()

    def flasher(self) -> tuple[str, list[str]]:
        """Return the flasher's program and the problems with its settings.

        Raise RackError if the program is missing or too old.
        """
        flasher = self._testbed.flasher
        if isinstance(flasher, CommandFlasher):
            return self._backend.jobs.locate(flasher.command[0]), list(_unfit(flasher))
        assert self._backend.openocd
        assert isinstance(flasher, OpenOcdFlasher)
        return self._backend.openocd.version(), list(self._wrong_adapters(flasher))

    def power(self) -> tuple[str, list[str]]:
        """Return the power switch's program and the problems with its settings.

        Raise RackError if the program is missing.
        """
        supply = self._testbed.power
        if isinstance(supply, CommandPower):
            return self._backend.jobs.locate(supply.command[0]), []
        assert isinstance(supply, UhubctlPower)
        return self._backend.jobs.locate(supply.executable), list(self._wrong_ports(supply))

    def backups(self) -> Iterator[str]:
        if self._backend.openocd:
            jtags = (mote.jtag for mote in self._testbed.motes if mote.jtag)
            yield from dict.fromkeys(filter(None, map(backups.problem, jtags)))

    def controllers(self) -> Iterator[str]:
        """Name each crowded USB controller, but only if a mote's device is missing.

        Nothing tells how many devices a controller can take, so the count alone accuses none.
        """
        if not any(map(self._lacks_a_device, self._testbed.motes)):
            return
        for name, (devices, endpoints) in self._usb.controller_loads().items():
            if devices >= _MANY_DEVICES or endpoints >= _MANY_ENDPOINTS:
                yield (
                    f"a device is missing, and controller {name} has {devices} devices and "
                    f"{endpoints} endpoints. Some stop at 32 or 96, which `dmesg` then reports; "
                    "move a hub to another controller"
                )

    def _lacks_a_device(self, mote: MoteEntry) -> bool:
        if mote.jtag and not mote.jtag.address and not self._device(mote.jtag):
            return True
        return not mote.place and bool(self._backend.link_problem(mote.id))

    def _device(self, cable: object) -> UsbDevice | None:
        serial = path = None
        if isinstance(cable, UsbPort | Jtag):
            serial, path = cable.usb_serial, cable.usb_path
        elif isinstance(cable, str):
            socket = self._usb.socket_of(cable)
            if socket:
                path = socket[0]
        found = (d for d in self._devices if (d.serial == serial if serial else d.path == path))
        return next(found, None)

    def _wrong_adapters(self, flasher: OpenOcdFlasher) -> Iterator[str]:
        motes = self._testbed.motes
        chips = {mote: self._device(mote.port) for mote in motes}
        for mote in motes:
            adapter = self._device(mote.jtag)
            if not adapter:
                continue
            # An adapter may carry its own mote's serial line, but never another's.
            other = next((m for m in motes if m is not mote and chips[m] == adapter), None)
            if other:
                yield (
                    f"the jtag of mote {mote.id} is the serial chip of mote {other.id}, whose "
                    "pins OpenOCD must not drive; name its adapter"
                )
            needed, given = adapters.interface_of(adapter), flasher.interface
            if needed and needed != given and given in adapters.INTERFACES.values():
                yield f"the adapter of mote {mote.id} needs {needed} as flasher.interface"

    def _wrong_ports(self, supply: UhubctlPower) -> Iterator[str]:
        ports = {m.id: m.power for m in self._testbed.motes if isinstance(m.power, HubPort)}
        for id, port in ports.items():
            socket = f"{port.hub}{'.' if '-' in port.hub else '-'}{port.port}"
            fed = [other for other, at in ports.items() if f"{at.hub}.".startswith(f"{socket}.")]
            if fed:
                cause: str | None = f"it feeds hub {socket}, and so mote {fed[0]}; name another"
            else:
                cause = power.port_problem(supply, port, self._backend.jobs)
            if cause:
                yield f"mote {id} is on {port}: {cause}"


def _unfit(flasher: CommandFlasher) -> Iterator[str]:
    if not flasher.uses("image"):
        yield "its command has no {image}, so it cannot write the firmware under test; add it"
    if not any(map(flasher.uses, ("id", "port", "jtag", "host", "place"))):
        yield "its command is the same for every mote; add {id}, {port} or {jtag}"
