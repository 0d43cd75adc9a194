"""USB devices and their ttys, as sysfs shows them."""

import os
from dataclasses import dataclass
from pathlib import Path

from desync_hil.errors import RackError
from desync_hil.testbed import UsbEndpoint


@dataclass(frozen=True)
class UsbDevice:
    path: str  # its socket, as BUS-PORT.PORT
    ids: str  # VENDOR:PRODUCT
    serial: str | None
    product: str | None
    ttys: dict[int, Path]  # by interface


class Usb:
    def __init__(self, root: Path | None = None) -> None:
        """Look at the sys/ and dev/ under `root`, which by default are the host's own."""
        self._root = root or Path(os.environ.get("DESYNC_HIL_USB_ROOT") or "/")

    def devices(self) -> list[UsbDevice]:
        """What is attached now, in the order of the sockets."""
        found = map(self._device, self._root.glob("sys/bus/usb/devices/[0-9]*-*"))
        return sorted(filter(None, found), key=lambda device: _numbers(device.path))

    def find(self, serial: str | None, path: str | None) -> UsbDevice | None:
        """The device with this serial, or else in this socket. RackError if there are several."""
        found = [d for d in self.devices() if (d.serial == serial if serial else d.path == path)]
        if len(found) > 1:
            raise RackError(
                f"the USB devices at {' and '.join(device.path for device in found)} share the "
                f"serial {serial}; name each by its usb_path"
            )
        return found[0] if found else None

    def tty(self, endpoint: UsbEndpoint) -> Path:
        """The endpoint's device file just now. Raises RackError."""
        serial, path, interface = endpoint.usb_serial, endpoint.usb_path, endpoint.interface
        device = self.find(serial, path)
        if device is None:
            missing = f"has the serial {serial}" if serial else f"is at {path}"
            raise RackError(f"no USB device {missing}; plug it in, or correct the testbed file")
        if interface not in device.ttys:
            others = " or ".join(map(str, device.ttys))
            cure = f"try interface {others}" if others else "load its driver (modprobe ftdi_sio)"
            raise RackError(
                f"the USB device at {device.path} has no tty on interface {interface}; {cure}"
            )
        return device.ttys[interface]

    def socket_of(self, tty: str | Path) -> tuple[str, int] | None:
        """The USB path and interface behind a device file or a link to one."""
        real = os.path.realpath(tty)
        for device in self.devices():
            for interface, candidate in device.ttys.items():
                if os.path.realpath(candidate) == real:
                    return device.path, interface
        return None

    def controller_loads(self) -> dict[str, tuple[int, int]]:
        """How many devices and endpoints each host controller has, on all of its buses."""
        tree, loads = self._root / "sys/bus/usb/devices", dict[str, tuple[int, int]]()
        for device in self.devices():
            bus, folder = tree / f"usb{device.path.partition('-')[0]}", tree / device.path
            own = len([*folder.glob("ep_*"), *folder.glob(f"{device.path}:*/ep_*")])
            name = bus.resolve().parent.name
            devices, endpoints = loads.get(name, (0, 0))
            loads[name] = devices + 1, endpoints + own
        return loads

    def _device(self, folder: Path) -> UsbDevice | None:
        if ":" in folder.name:
            return None
        vendor = _attribute(folder, "idVendor")
        if vendor is None:
            return None
        try:
            # usb-serial puts a tty right in the interface's folder, and cdc-acm one level down.
            ttys = {
                int(interface.name.rpartition(".")[2]): self._root / "dev" / tty.name
                for interface in sorted(folder.glob(f"{folder.name}:*"))
                for tty in (*interface.glob("tty?*"), *interface.glob("tty/tty?*"))
            }
        except OSError:  # unplugged meanwhile
            return None
        ids = f"{vendor}:{_attribute(folder, 'idProduct')}"
        serial, product = _attribute(folder, "serial"), _attribute(folder, "product")
        return UsbDevice(folder.name, ids, serial, product, ttys)


def _attribute(folder: Path, name: str) -> str | None:
    try:
        return (folder / name).read_text("utf-8", "replace").strip() or None
    except OSError:
        return None


def _numbers(path: str) -> list[int]:
    return [int(part) for part in path.replace("-", ".").split(".")]
