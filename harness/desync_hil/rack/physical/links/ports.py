"""Opening a mote's port, and saying why that fails."""

import errno
import grp
import termios
from collections.abc import Callable
from pathlib import Path

import serial

from desync_hil.errors import RackError
from desync_hil.rack.physical.links.connections import (
    Connection,
    Forwarder,
    PortHeld,
    Pumped,
    Tty,
    dial,
)
from desync_hil.rack.physical.links.holders import Holders
from desync_hil.rack.physical.links.terminal_server import RawTcp, Rfc2217
from desync_hil.rack.physical.usb import Usb
from desync_hil.testbed import (
    DeviceEndpoint,
    Endpoint,
    ForwarderEndpoint,
    PlaceEndpoint,
    TcpEndpoint,
    UrlEndpoint,
    UsbEndpoint,
)
from desync_hil.testbed.endpoints import address_of, join_address

# Not 0, with which pyserial spins for as long as the kernel's buffer is full.
_WRITE_SECONDS = 0.01
# Only lets a pump's thread end after close(); bytes wake it at once.
_PUMP_SECONDS = 5


Resolver = Callable[[PlaceEndpoint], TcpEndpoint | UrlEndpoint]


class Port:
    def __init__(self, endpoint: Endpoint, usb: Usb, resolve: Resolver | None = None) -> None:
        """Describe a port without opening it. `resolve` finds the port of a labgrid place."""
        self._resolve = resolve
        self._endpoint = endpoint
        self._usb = usb
        self.name = ""  # as the host knew it at the latest try
        self.host = ""  # that served it then

    def open(self, holders: Holders) -> Connection:
        """Open the port, which may block for seconds, or raise RackError with the cause."""
        endpoint = self._endpoint
        if isinstance(endpoint, PlaceEndpoint):
            assert self._resolve
            place, endpoint = endpoint.place, self._resolve(endpoint)
            try:
                return self._dial(endpoint)
            except RackError as error:
                raise type(error)(f"place {place}: {error}") from None
        match endpoint:
            case UsbEndpoint():
                return self._open_serial(str(self._usb.tty(endpoint)), endpoint.baud, holders)
            case DeviceEndpoint(path, baud):
                connection = self._open_serial(path, baud, holders)
                # After a replug this name may be another mote's, but the socket stays ours.
                if socket := self._usb.socket_of(path):
                    self._endpoint = UsbEndpoint(None, *socket, baud)
                return connection
            case UrlEndpoint(url, baud) if not address_of(endpoint):
                return self._open_serial(url, baud, holders)
        return self._dial(endpoint)

    def _dial(self, endpoint: UrlEndpoint | ForwarderEndpoint | TcpEndpoint) -> Connection:
        """Connect to a line on the network. pyserial's handlers are not used, as they set no
        keep-alive and sleep when they close.
        """
        address = address_of(endpoint)
        assert address
        source = "sf" if isinstance(endpoint, ForwarderEndpoint) else "network"
        name = f"{source}@{join_address(*address)}"
        name = endpoint.url if isinstance(endpoint, UrlEndpoint) else name
        self.name, self.host = name, address[0]
        try:
            if isinstance(endpoint, ForwarderEndpoint):
                return Forwarder(dial(*address))
            if isinstance(endpoint, UrlEndpoint) and name.lower().startswith("rfc2217"):
                return Rfc2217(*address, endpoint.baud)
            return RawTcp(*address)
        except RackError as error:
            raise type(error)(f"{name} answers, but {error}") from None
        except (OSError, UnicodeError) as error:
            raise RackError(
                f"cannot connect to {name} ({error}); start its server, or correct the testbed file"
            ) from None

    def _open_serial(self, name: str, baud: int, holders: Holders) -> Connection:
        self.name = name
        try:
            port = serial.serial_for_url(name, baud, xonxoff=False, timeout=0, do_not_open=True)
            if not isinstance(port, serial.Serial):
                port.timeout = _PUMP_SECONDS
                port.open()
                return Pumped(port)
            name = str(port.port)  # the device behind hwgrep://, spy:// or alt://
            # Before opening it, which would change the other program's settings.
            if rivals := holders.of(name):
                raise PortHeld(f"{name} is held by {', '.join(rivals)}; end that program")
            port.exclusive, port.write_timeout = True, _WRITE_SECONDS
            port.open()
            return Tty(port)
        except (OSError, ValueError, ImportError, termios.error) as error:
            raise _explained(name, error) from None


def _explained(name: str, error: Exception) -> RackError:
    number = getattr(error, "errno", None)
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return RackError(f"{name} does not exist; plug it in, or correct the testbed file")
    if number in (errno.EACCES, errno.EPERM):
        return RackError(
            f"no permission to open {name}; {_joining(name)}install the udev rules in "
            "docs/guide/rack.md"
        )
    if number in (errno.EBUSY, errno.EWOULDBLOCK):
        return PortHeld(
            f"{name} is held by another user's program (`sudo fuser -v {name}` names it), "
            "or the testbed file gives it to two motes"
        )
    return RackError(f"cannot open {name} ({error}); check it against the testbed file")


def _joining(name: str) -> str:
    try:
        number = Path(name).stat().st_gid
        group = grp.getgrgid(number).gr_name
    except (OSError, KeyError):
        return ""
    return f"run `sudo usermod -aG {group} $USER` and log in again, or " if number else ""
