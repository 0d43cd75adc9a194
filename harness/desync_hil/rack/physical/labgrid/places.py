"""A testbed's labgrid places. agent.py holds them, in a process of its own."""

import contextlib
import json
import logging
import os
import select
import shlex
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path
from typing import Any

from desync_hil.errors import FatalRackError, RackError
from desync_hil.rack.physical.processes.jobs import Outcome, locate
from desync_hil.testbed import PlaceEndpoint, TcpEndpoint, Testbed, UrlEndpoint
from desync_hil.testbed.endpoints import BAUD, join_address

_log = logging.getLogger("desync_hil")
_AGENT = Path(__file__).with_name("agent.py")
_SILENCE_SECONDS = 90  # the agent gives up on a call before that
_SECONDS_A_PORT = 3  # an exporter starts and stops its ser2net processes one at a time


class Places:
    def __init__(self, testbed: Testbed, folder: Path) -> None:
        """Start to acquire a testbed's places. A relative `labgrid.python` starts in `folder`."""
        assert testbed.labgrid
        self._testbed = testbed
        self._coordinator = testbed.labgrid.address
        self._patience = _SILENCE_SECONDS + _SECONDS_A_PORT * len(testbed.motes)
        python = testbed.labgrid.python
        self._python = locate(python, folder) if python else sys.executable
        self._ports: dict[str, dict[str, dict[str, Any]]] | None = None
        self._busy: list[dict[str, Any]] = []
        self._lost: set[str] = set()
        self._trouble: str | None = None
        self._rest = b""
        self._ended = False
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 (until close)
        try:
            # In a session of its own, it outlives a kill of our process group, and releases them.
            self._agent = subprocess.Popen(
                [self._python, _AGENT, self._coordinator, *testbed.places],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._errors,
                start_new_session=True,
            )
        except OSError as error:
            self._errors.close()
            raise RackError(f"cannot start {self._python}: {error}; check labgrid.python") from None

    def fileno(self) -> int:
        """Return a descriptor that is readable when check() has news to take in."""
        assert self._agent.stdout
        return self._agent.stdout.fileno()

    def await_all(self, wait: float, until: float) -> None:
        """Wait until every place is ours, or raise RackError.

        `until` is when the `wait` seconds for a busy place end, on the monotonic clock.
        """
        told = False
        while self._ports is None:
            if not self._listen(self._patience):
                raise RackError(f"labgrid does not answer; check on {self._coordinator}")
            self.check()
            if self._busy and self._ports is None:
                taken = self._taken(self._busy[0])
                if time.monotonic() >= until:
                    raise RackError(f"{self._testbed.name} is in use: {self._refusal(wait)}")
                if not told:
                    _log.warning("waiting for %s: %s", self._testbed.name, taken)
                self._busy, told = [], True

    def check(self) -> None:
        """Take in the agent's news, and raise FatalRackError once a place has been lost."""
        while self._listen(0):
            pass
        if self._trouble:
            raise FatalRackError(f"{self._testbed.name}: {self._trouble}")

    def holds(self, place: str) -> bool:
        with contextlib.suppress(FatalRackError):
            self.check()
        return place not in self._lost

    def resolve(self, wanted: PlaceEndpoint) -> TcpEndpoint | UrlEndpoint:
        """Where the port is just now: each replug gives it another number. Raises RackError."""
        where = f"place {wanted.place}"
        if wanted.place in self._lost:
            raise RackError(f"{where} is no longer ours")
        ports = (self._ports or {}).get(wanted.place, {})
        names = [name for name in ports if wanted.resource in (None, name)]
        if not ports:
            raise RackError(f"{where} has no serial port; check its matches and its exporter")
        if len(names) != 1:
            choices = ", ".join(sorted(ports))
            raise RackError(f"{where} has the serial ports {choices}; name one as 'resource'")
        port = ports[names[0]]
        if port["isolated"]:
            raise RackError(f"{where} needs an SSH tunnel; run its exporter without --isolated")
        if not (port["ready"] and port.get("host") and port.get("port")):
            raise RackError(f"the serial port of {where} is away; plug it in at its exporter")
        if port.get("protocol") == "raw":
            return TcpEndpoint(port["host"], int(port["port"]))
        address = join_address(port["host"], int(port["port"]))
        return UrlEndpoint(f"rfc2217://{address}", int(port.get("speed", BAUD)))

    def close(self) -> None:
        """Release the places, and wait for that. If this is interrupted, the agent still
        finishes.
        """
        assert self._agent.stdin
        assert self._agent.stdout
        with self._errors, self._agent.stdout:
            with contextlib.suppress(BrokenPipeError), self._agent.stdin as stdin:
                stdin.write(b"\n")  # a fork of ours may keep the pipe open
            while self._listen(self._patience):
                pass
            if not self._ended:
                self._agent.kill()
            if self._agent.wait() and self._ports is not None:
                _log.warning("labgrid places may still be locked; %s", self._clearing())

    def _listen(self, seconds: float) -> bool:
        """Take in what the agent says next. False if it says nothing."""
        poll = select.poll()
        poll.register(self, select.POLLIN)
        if self._ended or not poll.poll(1000 * seconds):
            return False
        data = os.read(self.fileno(), 65536)
        *lines, self._rest = (self._rest + data).split(b"\n")
        for line in lines:
            if line.startswith(b'{"event"'):  # a library may print too
                self._take_in(json.loads(line))
        if not data:
            self._ended = True
            self._errors.seek(0)
            outcome = Outcome(self._agent.wait(), self._errors.read().decode(errors="replace"))
            cause = outcome.problem(self._python, 0) or f"{self._python} ended"
            self._fail(f"nothing holds its labgrid places, as {cause}; {self._clearing()}")
        return True

    def _take_in(self, news: dict[str, Any]) -> None:
        match news["event"]:
            case "busy":
                self._busy.append(news)
            case "ports":
                self._ports = news["ports"]
            case "lost":
                self._lost.add(news["place"])
                how = f"taken by {news['holder']}" if news["holder"] else "released by someone else"
                cure = "when it is free, carry on with --testbed-resume"
                self._trouble = self._trouble or f"place {news['place']} was {how}; {cure}"
            case "error":
                self._fail(news["text"])
            case "unreleased":
                cure = self._clearing(news["place"])
                _log.warning("cannot release place %s (%s); %s", news["place"], news["text"], cure)

    def _fail(self, text: str) -> None:
        self._lost.update(self._testbed.places)
        self._trouble = self._trouble or text

    def _taken(self, busy: dict[str, Any]) -> str:
        since = datetime.fromtimestamp(busy["since"]).astimezone().isoformat(" ", "seconds")
        return f"place {busy['place']} is held by {busy['holder']} since {since}"

    def _refusal(self, wait: float) -> str:
        busy = self._busy[0]
        cure = f"waited {wait:g} s" if wait else "queue with --testbed-wait 1h (or --wait)"
        clearing = self._clearing(busy["place"], kick=not busy["is_us"])
        return f"{self._taken(busy)}; {cure}. If a killed run has left that lock, {clearing}"

    def _clearing(self, place: str = "PLACE", kick: bool = False) -> str:
        words = ["labgrid-client", "-x", self._coordinator, "-p", place, "release"]
        if kick:
            words.append("--kick")
        return f"clear it with `{shlex.join(words)}`"
