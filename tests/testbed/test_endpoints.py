import pytest

from desync_hil.testbed import (
    DeviceEndpoint,
    ForwarderEndpoint,
    TcpEndpoint,
    UrlEndpoint,
    UsbEndpoint,
    UsbPort,
    endpoint_of,
)
from desync_hil.testbed.endpoints import identity

BY_PATH = "/dev/serial/by-path/pci-0000:00:14.0-usb-0:2.3:1.1-port0"


@pytest.mark.parametrize(
    ("port", "endpoint"),
    [
        (UsbPort(usb_serial="007"), UsbEndpoint("007", None, 1, 115200)),
        (UsbPort(usb_path="1-2.10", interface=0), UsbEndpoint(None, "1-2.10", 0, 115200)),
        (BY_PATH, DeviceEndpoint(BY_PATH, 115200)),
        ("COM12", DeviceEndpoint("COM12", 115200)),
        (f"serial@{BY_PATH}:intelmote2", DeviceEndpoint(BY_PATH, 115200)),
        ("serial@/dev/ttyS0:micaz", DeviceEndpoint("/dev/ttyS0", 57600)),
        ("serial@/dev/ttyS0:9600", DeviceEndpoint("/dev/ttyS0", 9600)),
        ("sf@localhost:9002", ForwarderEndpoint("localhost", 9002)),
        ("network@[::1]:10002", TcpEndpoint("::1", 10002)),
        ("rfc2217://localhost:7000?poll_modem", UrlEndpoint("rfc2217://localhost:7000?poll_modem")),
    ],
)
def test_forms_of_a_port(port, endpoint):
    assert endpoint_of(port) == endpoint


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("ttyUSB0", "did you mean '/dev/ttyUSB0'"),
        ("FTE0A1B2", "usb_serial"),
        ("localhost:9002", "sf@localhost:9002"),
        ("serial@/dev/ttyUSB0", "has no rate"),
        (f"serial@{BY_PATH}", "has no rate"),
        ("serial@/dev/ttyUSB0:imote2", "intelmote2"),
        ("seriel@/dev/ttyUSB0:115200", "did you mean 'serial@'"),
        ("sf@localhost", "not HOST:PORT"),
        ("sf@localhost:70000", "out of range"),
        ("sockt://localhost:1", "did you mean 'socket'"),
        ("socket://localhost", "not HOST:PORT"),
        ("spy://", "names no device"),
    ],
)
def test_bad_ports_get_advice(text, advice):
    with pytest.raises(ValueError, match=advice):
        endpoint_of(text)


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("socket://127.0.0.1:7000", "network@LOCALHOST:7000", True),
        ("spy:///dev/ttyS0?color", "serial@/dev/./ttyS0:9600", True),
        ("sf@localhost:7000", "sf@localhost:7001", False),
        (UsbPort(usb_path="1-2.1"), UsbPort(usb_path="1-2.10"), False),
        (UsbPort(usb_serial="A", interface=0), UsbPort(usb_serial="A"), False),
    ],
)
def test_two_spellings_of_one_line(one, other, same):
    assert (identity(endpoint_of(one)) == identity(endpoint_of(other))) is same
