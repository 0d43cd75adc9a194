"""Opening a mote's port, and saying why that fails."""

import errno
import grp
import termios
from pathlib import Path
from urllib.parse import urlsplit

import serial

from desync_hil.errors import RackError
from desync_hil.rack.physical.connections import Connection, Forwarder, Pumped, Stream, Tty, dial
from desync_hil.rack.physical.holders import Holders
from desync_hil.rack.physical.usb import Usb
from desync_hil.testbed import (
    DeviceEndpoint,
    Endpoint,
    ForwarderEndpoint,
    TcpEndpoint,
    UrlEndpoint,
    UsbEndpoint,
)
from desync_hil.testbed.endpoints import parse_address

# Not 0, with which pyserial spins for as long as the kernel's buffer is full.
_WRITE_SECONDS = 0.01
# Only lets a pump's thread end after close(); bytes wake it at once.
_PUMP_SECONDS = 5


class PortHeld(RackError):
    """Someone else is using the mote, so it must not be reset."""


class Port:
    def __init__(self, endpoint: Endpoint, usb: Usb) -> None:
        self._endpoint = endpoint
        self._usb = usb
        self.name = ""  # as the host knew it at the latest try

    def open(self, holders: Holders) -> Connection:
        """May take seconds. Raises RackError."""
        match endpoint := self._endpoint:
            case UsbEndpoint():
                return self._open_serial(str(self._usb.tty(endpoint)), endpoint.baud, holders)
            case DeviceEndpoint(path, baud):
                connection = self._open_serial(path, baud, holders)
                # After a replug this name may be another mote's, but the socket stays ours.
                if socket := self._usb.socket_of(path):
                    self._endpoint = UsbEndpoint(None, *socket, baud)
                return connection
            case UrlEndpoint(url) if url.lower().startswith("socket://"):
                # pyserial's own handler sets no keep-alive, and sleeps when it closes.
                return self._dial(url, Stream, *parse_address(urlsplit(url).netloc))
            case UrlEndpoint(url, baud):
                return self._open_serial(url, baud, holders)
            case ForwarderEndpoint(host, port):
                return self._dial(f"sf@{host}:{port}", Forwarder, host, port)
            case TcpEndpoint(host, port):
                return self._dial(f"network@{host}:{port}", Stream, host, port)

    def _dial(self, name: str, kind: type[Stream], host: str, port: int) -> Connection:
        self.name = name
        try:
            return kind(dial(host, port))
        except RackError as error:
            raise RackError(f"{name} answers, but {error}") from None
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
            "docs/bring-up.md"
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
