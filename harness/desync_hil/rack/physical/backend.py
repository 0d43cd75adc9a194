"""A physical rack's links, flasher and power, behind the interface of rack/backend.py."""

import contextlib
import itertools
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from desync_hil.errors import FatalRackError, RackError
from desync_hil.rack.capabilities import Capabilities
from desync_hil.rack.image import Image
from desync_hil.rack.physical import power
from desync_hil.rack.physical.flashing.openocd import OpenOcd
from desync_hil.rack.physical.jtag_stages import Examination
from desync_hil.rack.physical.labgrid.places import Places
from desync_hil.rack.physical.links.links import Links
from desync_hil.rack.physical.links.ports import Port
from desync_hil.rack.physical.lock import lock_rack
from desync_hil.rack.physical.processes.jobs import Jobs, Outcome
from desync_hil.rack.physical.usb import Usb
from desync_hil.testbed import (
    CommandFlasher,
    MoteEntry,
    NoFlasher,
    NoPower,
    OpenOcdFlasher,
    Testbed,
    endpoint_of,
)


class PhysicalBackend:
    emulated = False
    capabilities = Capabilities()

    def __init__(
        self, testbed: Testbed, wait: float = 0, usb: Usb | None = None, results: Path | None = None
    ) -> None:
        """Locks the rack, waiting for up to `wait` seconds, and opens the ports that it can.

        The output of a flasher that fails is kept in the folder `results`.
        """
        self._results = results
        usb = usb or Usb()
        self._testbed = testbed
        self._motes = {mote.id: mote for mote in testbed.motes}
        self.can_flash = not isinstance(testbed.flasher, NoFlasher)
        self._places: Places | None = None
        folder = testbed.path.parent if testbed.path else Path.cwd()
        until = self.now() + wait
        with contextlib.ExitStack() as stack:
            stack.enter_context(lock_rack(testbed, usb, wait))
            if testbed.places:
                self._places = stack.enter_context(contextlib.closing(Places(testbed, folder)))
                self._places.await_all(wait, until)
            resolve = self._places.resolve if self._places else None
            ports = {m.id: Port(endpoint_of(m.port), usb, resolve) for m in testbed.motes if m.port}
            self._links = stack.enter_context(contextlib.closing(Links(ports)))
            if self._places:  # so that a loss ends any wait, and any tool
                self._links.watch(self._places.fileno(), self._check_places)
            self._links.settle()
            self._cleanup = stack.pop_all()
        self.jobs = Jobs(self._links, folder)
        flasher = testbed.flasher
        self.openocd = (
            OpenOcd(flasher, self.jobs, usb) if isinstance(flasher, OpenOcdFlasher) else None
        )

    def now(self) -> float:
        return time.monotonic()

    def read(self, until: float) -> list[tuple[int, bytes]]:
        self._check_places()
        return self._links.read(until)

    def write(self, mote: int, data: bytes) -> None:
        # After a loss, the motes that are still ours can still be told to stop firing.
        place = self._motes[mote].place
        if not (self._places and place) or self._places.holds(place):
            self._links.write(mote, data)

    def link_problem(self, mote: int) -> str | None:
        return self._links.problem(mote)

    def link_breaks(self, mote: int) -> int:
        return self._links.breaks(mote)

    def flash(self, images: Mapping[int, Image]) -> dict[int, str]:
        self._check_places()
        flasher = self._testbed.flasher
        try:
            with self._as_files(images) as files:
                if self.openocd:
                    return self._flash_by_openocd(self.openocd, files)
                if isinstance(flasher, CommandFlasher):
                    return self._flash_by_command(flasher, files)
                raise RackError("this testbed has no flasher")
        except FatalRackError:
            raise
        except (RackError, OSError) as error:
            return dict.fromkeys(images, str(error))

    def examine(self, images: Mapping[int, Image]) -> dict[int, Examination]:
        """Look into these motes over JTAG, and boot them. Those in another's use are left out."""
        self._check_places()
        if not self.openocd:
            return {}
        free = {id: image for id, image in images.items() if not self._links.is_held(id)}
        with self._as_files(free) as files:
            sessions = self.openocd.examine(files)
            # OpenOCD gives up when this host holds it up for a second, so it gets another try.
            again = {mote: file for mote, file in files.items() if sessions[mote.id].problem}
            sessions |= self.openocd.examine(again)
        return {id: Examination(session, images[id]) for id, session in sessions.items()}

    def reset(self, mote: int) -> bool:
        self._check_places()
        if not self.openocd or self._links.is_held(mote):
            return False
        if failures := self.openocd.reset([self._motes[mote]]):
            raise RackError(failures[mote])
        return True

    def hold(self, motes: Sequence[int]) -> bool:
        self._check_places()
        if not self.openocd or any(map(self._links.is_held, motes)):
            return False
        if failures := self.openocd.hold([self._motes[mote] for mote in motes]):
            raise RackError("\n".join(f"mote {id}: {cause}" for id, cause in failures.items()))
        return True

    def set_power(self, mote: int, on: bool) -> bool:
        self._check_places()
        if not self._can_switch(mote):
            return False
        power.switch(self._testbed.power, self._motes[mote], "on" if on else "off", self.jobs)
        return True

    def power_cycle(self, mote: int) -> bool:
        self._check_places()
        supply, entry = self._testbed.power, self._motes[mote]
        if isinstance(supply, NoPower) or not self._can_switch(mote):
            return False
        try:
            self.set_power(mote, False)
            self._links.pause(supply.off_s)
        except BaseException:  # not even Ctrl-C or the loss of a place leaves it off
            with contextlib.suppress(RackError):
                power.switch(supply, entry, "on", self.jobs)
            raise
        power.switch(supply, entry, "on", self.jobs)
        return True

    def renew(self, label: str) -> bool:
        return False

    def close(self) -> None:
        self._cleanup.close()

    def _can_switch(self, mote: int) -> bool:
        has_switch = power.command(self._testbed.power, self._motes[mote], "off") is not None
        return has_switch and not self._links.is_held(mote)

    def _check_places(self) -> None:
        if self._places:
            try:
                self._places.check()
            except FatalRackError:
                self._links.unwatch(self._places.fileno())
                raise

    @contextlib.contextmanager
    def _as_files(self, images: Mapping[int, Image]) -> Iterator[dict[MoteEntry, Path]]:
        with tempfile.TemporaryDirectory(prefix="desync-hil-") as folder:
            files = {self._motes[id]: Path(folder, f"mote-{id}.bin") for id in images}
            for mote, file in files.items():
                file.write_bytes(images[mote.id].data)
            yield files

    def _flash_by_openocd(
        self, openocd: OpenOcd, files: Mapping[MoteEntry, Path]
    ) -> dict[int, str]:
        for mote in files:
            openocd.output.pop(mote.id, None)
        failures = openocd.flash(files)
        for id in failures:
            self._keep_failure(id, "".join(openocd.output[id]))
        return failures

    def _keep_failure(self, mote: int, output: str) -> None:
        if self._results is None or not output:
            return
        folder = self._results / "flashing"
        with contextlib.suppress(OSError):  # the cause matters more, and the journal will complain
            folder.mkdir(exist_ok=True)
            with (folder / f"mote-{mote}.log").open("a", encoding="utf-8") as file:
                print(output, file=file)

    def _flash_by_command(
        self, flasher: CommandFlasher, files: Mapping[MoteEntry, Path]
    ) -> dict[int, str]:
        ports = {mote: self._links.port(mote.id) for mote in files}
        commands = {
            mote.id: flasher.argv(mote, file, ports[mote].name, ports[mote].host)
            for mote, file in files.items()
        }
        waiting, outcomes = iter(commands.items()), dict[int, Outcome]()
        while batch := dict(itertools.islice(waiting, flasher.at_once)):
            with self._links.lent(batch if flasher.uses("port") else ()):
                outcomes |= self.jobs.run(batch, flasher.timeout_s)
        for id, outcome in outcomes.items():
            if outcome.status != 0:
                self._keep_failure(id, outcome.output)
        cure = "try flasher.command by hand, and check flasher.timeout_s"
        failures = {}
        for id, outcome in outcomes.items():
            problem = outcome.problem(commands[id][0], flasher.timeout_s)
            if problem:
                failures[id] = f"{problem}; {cure}"
        return failures
