"""A pty that behaves like a USB serial port: what arrives while it is closed is lost."""

import contextlib
import os
import termios
import tty
from pathlib import Path

_READ_SIZE = 1024


class Terminal:
    """The master side of a pty. The other side is left closed, so that the port has no holder but
    the host's programs.
    """

    def __init__(self, link: Path) -> None:
        self.link = link
        self.in_use = False
        self.fd = self._create()

    def read(self) -> bytes:
        """What the host has written. Reading is also how `in_use` is kept up to date."""
        try:
            data = os.read(self.fd, _READ_SIZE)
        except BlockingIOError:
            self.in_use = True
            return b""
        except OSError:
            data = b""
        if self.in_use and not data:
            self._tidy()
        self.in_use = bool(data)
        return data

    def write(self, data: bytes) -> None:
        """Send bytes to the host. They are dropped if the port is closed or its buffer is full."""
        if self.in_use:
            with contextlib.suppress(OSError):
                os.write(self.fd, data)

    def close(self) -> None:
        self.link.unlink(missing_ok=True)
        os.close(self.fd)

    def _create(self) -> int:
        master, slave = os.openpty()
        tty.setraw(slave)
        self._device = os.ttyname(slave)
        os.close(slave)
        os.set_blocking(master, False)
        unfinished = self.link.with_name(f".{self.link.name}")
        unfinished.symlink_to(self._device)
        unfinished.replace(self.link)
        return master

    def _tidy(self) -> None:
        """Clear the unread input and the exclusive mode that a pty, unlike a real port, keeps past
        its last close.
        """
        try:
            slave = os.open(self._device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        except OSError:
            stuck, self.fd = self.fd, self._create()
            os.close(stuck)
        else:
            termios.tcflush(slave, termios.TCIFLUSH)
            os.close(slave)
