"""Holds labgrid places until its standard input has a line or is closed.

This is a script, which imports nothing of desync-hil, so that the Python of any environment with
labgrid can run it. Its arguments are the coordinator and the places. It prints a JSON object a
line, and each has an `event`:

    busy        place, holder, since, is_us   it holds nothing, and goes on trying
    ports       ports                         it holds them all; again at each change
    lost        place, holder
    error       text                          it gives up
    unreleased  place, text
"""

import asyncio
import contextlib
import json
import os
import signal
import sys
from pathlib import Path
from typing import Any

_RETRY_SECONDS = 0.5
_CONNECT_SECONDS = 10
_CALL_SECONDS = 60  # the coordinator serves one call at a time, and waits for exporters


def say(event: str, **fields: object) -> None:
    with contextlib.suppress(OSError):  # the harness may be dead, and there are places to free
        os.write(1, json.dumps({"event": event, **fields}).encode() + b"\n")


# The usb.py beside this file would hide the one that labgrid imports.
sys.path[:] = [entry for entry in sys.path if Path(entry) != Path(__file__).resolve().parent]
try:
    import grpc
    from labgrid.remote.client import ClientSession
    from labgrid.remote.generated import labgrid_coordinator_pb2 as requests
except ImportError as error:
    cure = "install labgrid 25 or later there, or set labgrid.python to a Python that has it"
    say("error", text=f"{sys.executable} cannot import labgrid's client ({error}); {cure}")
    sys.exit(1)


class GiveUp(Exception):
    """The agent cannot go on. The text has the cause and the cure."""


class Agent(ClientSession):  # type: ignore[misc]
    def __init__(self, address: str, wanted: list[str]) -> None:
        super().__init__(address, asyncio.get_running_loop())
        self.wanted = sorted(wanted)  # in one order, so that one of two rivals gets them all
        self.us = f"{self.gethostname()}/{self.getuser()}"
        self.owed: set[str] = set()  # what we may hold, and so must release
        self.watched: set[str] = set()  # what we are known to hold
        self.news = asyncio.Event()

    async def on_place_changed(self, place: Any) -> None:
        await super().on_place_changed(place)
        if place.acquired != self.us:
            self._lose(place.name, place.acquired)
        self.news.set()

    async def on_place_deleted(self, name: str) -> None:
        await super().on_place_deleted(name)
        self._lose(name, "")

    async def on_resource_changed(self, *change: object) -> None:
        await super().on_resource_changed(*change)
        self.news.set()

    def _lose(self, name: str, holder: str) -> None:
        if name in self.watched:
            self.watched.remove(name)
            self.owed.remove(name)
            say("lost", place=name, holder=holder)

    async def connect(self) -> None:
        try:
            await asyncio.wait_for(self.start(), _CONNECT_SECONDS)
        except Exception:  # labgrid's own, or the time limit
            cure = "start it, or correct labgrid.coordinator"
            raise GiveUp(f"no labgrid coordinator answers at {self.address}; {cure}") from None

    async def hold(self, done: "asyncio.Task[Any]") -> None:
        await self.connect()
        while not await self._take_all(done):
            await self.release_all()
            if (await asyncio.wait([done], timeout=_RETRY_SECONDS))[0]:
                return
        teller = asyncio.create_task(self._tell_ports())
        await asyncio.wait([done, self.pump_task], return_when=asyncio.FIRST_COMPLETED)
        teller.cancel()
        self._check_connection()

    def _check_connection(self) -> None:
        if self.stopping.is_set():
            raise GiveUp(f"the labgrid coordinator at {self.address} went away; check on it")

    async def _take_all(self, done: "asyncio.Task[Any]") -> bool:
        self._check_connection()
        if any([self._is_busy(name) for name in self.wanted]):  # noqa: C419 (checks every name)
            return False
        for name in self.wanted:
            if done.done() or not await self._take(name):
                return False
        return True

    def _is_busy(self, name: str) -> bool:
        place = self.places.get(name)
        if place is None:
            cure = f"`labgrid-client -x {self.address} places` lists them"
            raise GiveUp(f"the labgrid coordinator has no place {name}; {cure}")
        if holder := place.acquired:
            say("busy", place=name, holder=holder, since=place.changed, is_us=holder == self.us)
        return bool(holder)

    async def _take(self, name: str) -> bool:
        self.owed.add(name)  # a call that times out may still have its effect
        try:
            request = requests.AcquirePlaceRequest(placename=name)
            await self.stub.AcquirePlace(request, timeout=_CALL_SECONDS)
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.PERMISSION_DENIED:
                self.owed.remove(name)
                since = self.places[name].changed
                say("busy", place=name, holder="a reservation", since=since, is_us=False)
                return False
            if error.code() == grpc.StatusCode.FAILED_PRECONDITION:
                self.owed.remove(name)
                if "already acquired" in error.details():  # a rival was quicker
                    return False
            cure = "check its exporter's log, and that no other place holds its resources"
            raise GiveUp(f"cannot acquire place {name} ({error.details()}); {cure}") from None
        self._check_connection()
        await self.sync_with_coordinator()
        self.watched.add(name)
        holder = self.places[name].acquired
        if holder != self.us:
            self._lose(name, holder)
        return True

    async def _tell_ports(self) -> None:
        told = None
        while True:
            self.news.clear()
            ports = {name: self._ports(self.places[name]) for name in sorted(self.watched)}
            if ports != told:
                say("ports", ports=ports)
                told = ports
            await self.news.wait()

    def _ports(self, place: Any) -> dict[str, dict[str, object]]:
        """The serial ports that the place matches, by name, with what their exporter says."""
        found = {}
        for exporter, groups in self.resources.items():
            for group, entries in groups.items():
                for name, entry in entries.items():
                    if entry.data.get("cls") != "NetworkSerialPort":  # a deleted one has none
                        continue
                    if match := place.getmatch((exporter, group, entry.cls, name)):
                        key = match.rename or name
                        found[f"{exporter}/{group}/{name}" if key in found else key] = {
                            **entry.args,
                            "ready": entry.avail and entry.acquired == place.name,
                            "isolated": entry.extra.get("proxy_required"),
                        }
        return found

    async def release_all(self) -> None:
        """Release the places that we hold, and no other user's.

        This needs no session with the coordinator, as that may have ended.
        """
        self.watched.clear()
        names, self.owed = sorted(self.owed), set()
        seconds = _CONNECT_SECONDS if self.stopping.is_set() else _CALL_SECONDS
        await asyncio.gather(*(self._release(name, seconds) for name in names))

    async def _release(self, name: str, seconds: float) -> None:
        try:
            request = requests.ReleasePlaceRequest(placename=name, fromuser=self.us)
            await self.stub.ReleasePlace(request, timeout=seconds)
        except grpc.RpcError as error:
            say("unreleased", place=name, text=error.details())


async def main(address: str, wanted: list[str]) -> None:
    loop, ending = asyncio.get_running_loop(), asyncio.Event()

    def end() -> None:
        loop.remove_reader(0)
        ending.set()

    def terminated() -> None:
        say("error", text="the process that holds its labgrid places was told to end")
        end()

    loop.add_reader(0, end)
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        loop.add_signal_handler(number, terminated)
    agent = Agent(address, wanted)
    try:
        await agent.hold(asyncio.create_task(ending.wait()))
    except GiveUp as error:
        say("error", text=str(error))
    finally:
        await agent.release_all()
        await agent.stop()
        await agent.close()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], sys.argv[2:]))
