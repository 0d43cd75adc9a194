import time

import pytest
import serial

from desync_hil.rack.firmware import shipped_image
from desync_hil.wire import commands, framing, messages
from standin_rack import PATIENCE


class Console:
    """A mote's serial port, opened as the harness opens it."""

    def __init__(self, path):
        self.port = serial.Serial(path, 115200, timeout=0.02)
        self.decoder = framing.Decoder()
        self._messages = []

    def send(self, command, token):
        payload = bytes([token]) + command.arguments
        self.port.write(framing.encode(framing.Packet(command.type, payload)))

    def receive(self, timeout=PATIENCE):
        """The next message, or None."""
        deadline = time.monotonic() + timeout
        while not self._messages and time.monotonic() < deadline:
            packets = self.decoder.feed(self.port.read(self.port.in_waiting or 1))
            self._messages += map(messages.decode, packets)
        return self._messages.pop(0) if self._messages else None

    def ask(self, command=commands.IDENTIFY, token=99):
        """The answer, passing over the messages before it."""
        self.send(command, token)
        return self.until(token)[-1]

    def ask_again(self):
        """Every message up to the answer of a mote that may be booting, and so miss a request."""
        found = []
        for _ in range(10 * PATIENCE):
            self.send(commands.IDENTIFY, 98)
            while message := self.receive(0.1):
                found.append(message)
                if message.token == 98:
                    return found
        raise AssertionError(f"no answer; got {found}")

    def until(self, token):
        found = []
        while not found or getattr(found[-1], "token", None) != token:
            found.append(self.receive())
            assert found[-1], f"no message with token {token}; got {found[:-1]}"
        return found


@pytest.fixture
def console():
    opened = []

    def open_console(path):
        opened.append(Console(path))
        return opened[-1]

    yield open_console
    for each in opened:
        each.port.close()


@pytest.fixture(scope="session")
def image():
    return shipped_image()
