"""Where a mote's serial line is, parsed from a device path, pyserial URL or MOTECOM string."""

import posixpath
import re
from collections.abc import Hashable
from dataclasses import dataclass
from urllib.parse import urlsplit

from desync_hil.testbed.fields import suggest

BAUD = 115200

_PLATFORM_BAUD = {
    **dict.fromkeys(["intelmote2", "telos", "telosb", "tmote", "tinynode"], 115200),
    **dict.fromkeys(["shimmer", "ucmini"], 115200),
    **dict.fromkeys(["mica2", "micaz", "iris", "eyesIFX"], 57600),
    **dict.fromkeys(["mica", "mica2dot"], 19200),
}
_URL_SCHEMES = ("socket", "rfc2217", "hwgrep", "spy", "alt", "cp2110", "loop")


@dataclass(frozen=True)
class UsbEndpoint:
    """One interface of the USB device that has this serial, or else sits at this path."""

    usb_serial: str | None
    usb_path: str | None
    interface: int
    baud: int = BAUD


@dataclass(frozen=True)
class DeviceEndpoint:
    """A serial device on this host, given by its path."""

    path: str
    baud: int = BAUD


@dataclass(frozen=True)
class UrlEndpoint:
    """A URL for pyserial's `serial_for_url`."""

    url: str
    baud: int = BAUD


@dataclass(frozen=True)
class ForwarderEndpoint:
    """A TinyOS serial forwarder, which carries packets with no serial framing."""

    host: str
    port: int


@dataclass(frozen=True)
class TcpEndpoint:
    """The serial line's bytes over plain TCP."""

    host: str
    port: int


@dataclass(frozen=True)
class PlaceEndpoint:
    """A serial port of a labgrid place. With no `resource`, it is the place's only port."""

    place: str
    resource: str | None


Endpoint = (
    UsbEndpoint | DeviceEndpoint | UrlEndpoint | ForwarderEndpoint | TcpEndpoint | PlaceEndpoint
)


def parse_endpoint(text: str) -> Endpoint:
    """The endpoint that `text` names. Raises ValueError with advice."""
    if url := re.match(r"(\w+)://", text):
        return _url(url[1].lower(), text)
    motecom = re.fullmatch(r"([\w-]+)@(.*)", text)
    if not motecom:
        return DeviceEndpoint(_device(text))
    source, rest = motecom.groups()
    if source == "serial":
        return _serial(rest)
    if source == "sf":
        return ForwarderEndpoint(*parse_address(rest))
    if source == "network":
        return TcpEndpoint(*parse_address(rest))
    advice = suggest(f"{source}@", ["serial@", "sf@", "network@"])
    raise ValueError(f"{source!r} is not a supported MOTECOM source; {advice}")


def parse_address(text: str) -> tuple[str, int]:
    """Host and port of HOST:PORT. An IPv6 address goes in brackets."""
    match = re.fullmatch(r"(?:(\w[\w.-]*)|\[([0-9a-f:.]+)\]):(\d{1,9})", text, re.ASCII | re.I)
    if not match:
        raise ValueError(f"{text!r} is not HOST:PORT; write it like localhost:9002")
    port = int(match[3])
    if not 1 <= port <= 65535:
        raise ValueError(f"TCP port {port} is out of range; it must be from 1 to 65535")
    return match[1] or match[2], port


def join_address(host: str, port: int) -> str:
    """Write a host and a port as HOST:PORT, with an IPv6 address in brackets."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def address_of(endpoint: Endpoint) -> tuple[str, int] | None:
    """Host and port of a line that a server offers at a fixed address."""
    match endpoint:
        case ForwarderEndpoint(host, port) | TcpEndpoint(host, port):
            return host, port
        case UrlEndpoint(url) if url.lower().startswith(("socket://", "rfc2217://")):
            return parse_address(urlsplit(url).netloc)
    return None


def identity(endpoint: Endpoint) -> Hashable:
    """Return a key that is equal for two spellings of one serial line, as far as can be told
    without looking at the host.
    """
    if address := address_of(endpoint):
        host = address[0].lower()
        if host in ("127.0.0.1", "::1"):
            host = "localhost"
        return host, address[1]
    match endpoint:
        case DeviceEndpoint(path):
            return posixpath.normpath(re.sub("^/+", "/", path))
        case UrlEndpoint(url):
            scheme, _, rest = url.partition("://")
            if scheme.lower() in ("spy", "alt"):
                return identity(DeviceEndpoint(rest.partition("?")[0]))
    return endpoint


def _url(scheme: str, text: str) -> UrlEndpoint:
    if scheme not in _URL_SCHEMES:
        raise ValueError(f"pyserial has no {scheme}:// URLs; {suggest(scheme, _URL_SCHEMES)}")
    if scheme in ("socket", "rfc2217"):
        parse_address(urlsplit(text).netloc)
    elif scheme != "loop" and text.endswith("://"):
        raise ValueError(f"{text!r} names no device; add it after the //")
    return UrlEndpoint(text)


def _serial(text: str) -> DeviceEndpoint:
    # At the last colon, since names in /dev/serial/by-path have colons of their own.
    device, colon, rate = text.rpartition(":")
    if not colon or not re.fullmatch(r"\w+", rate):
        raise ValueError(f"serial@{text} has no rate; write serial@DEVICE:{BAUD}")
    if rate in _PLATFORM_BAUD:
        return DeviceEndpoint(_device(device), _PLATFORM_BAUD[rate])
    if not re.fullmatch(r"[1-9][0-9]{2,6}", rate):
        raise ValueError(
            f"{rate!r} is no baud rate or TinyOS platform; an iMote2 takes {BAUD} or intelmote2"
        )
    return DeviceEndpoint(_device(device), int(rate))


def _device(text: str) -> str:
    if text.startswith("/") or re.fullmatch(r"(\\\\\.\\)?COM\d+", text, re.I):
        return text
    if text.startswith(("tty", "dev/")):
        advice = f"did you mean '/dev/{text.removeprefix('dev/')}'?"
    elif re.fullmatch(r"[\w.-]+:\d+", text):
        advice = f"write network@{text} for plain TCP, or sf@{text} for a serial forwarder"
    else:
        advice = "write it like /dev/ttyUSB1, or {usb_serial: FTE0A1B2, interface: 1}"
    raise ValueError(f"{text!r} is not a full device path, URL or MOTECOM string; {advice}")
