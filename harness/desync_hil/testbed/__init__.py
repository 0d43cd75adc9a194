"""Testbed files: what a rack is made of, and how each mote is reached."""

from desync_hil.testbed.endpoints import (
    DeviceEndpoint,
    Endpoint,
    ForwarderEndpoint,
    PlaceEndpoint,
    TcpEndpoint,
    UrlEndpoint,
    UsbEndpoint,
)
from desync_hil.testbed.fields import FileModel
from desync_hil.testbed.files import dump_testbed, find_testbed, load_testbed
from desync_hil.testbed.motes import HubPort, Jtag, MoteEntry, Outlet, Port, UsbPort, endpoint_of
from desync_hil.testbed.reader import read_model
from desync_hil.testbed.schema import Emulator, Noise, Radio, Testbed
from desync_hil.testbed.tools import (
    CommandFlasher,
    CommandPower,
    Flasher,
    NoFlasher,
    NoPower,
    OpenOcdFlasher,
    Power,
    UhubctlPower,
)

__all__ = [
    "CommandFlasher",
    "CommandPower",
    "DeviceEndpoint",
    "Emulator",
    "Endpoint",
    "FileModel",
    "Flasher",
    "ForwarderEndpoint",
    "HubPort",
    "Jtag",
    "MoteEntry",
    "NoFlasher",
    "NoPower",
    "Noise",
    "OpenOcdFlasher",
    "Outlet",
    "PlaceEndpoint",
    "Port",
    "Power",
    "Radio",
    "TcpEndpoint",
    "Testbed",
    "UhubctlPower",
    "UrlEndpoint",
    "UsbEndpoint",
    "UsbPort",
    "dump_testbed",
    "endpoint_of",
    "find_testbed",
    "load_testbed",
    "read_model",
]
