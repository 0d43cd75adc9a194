"""Finding out which serial port and which JTAG adapter lead to the same mote."""

import contextlib
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from desync_hil.errors import RackError
from desync_hil.rack import stages
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.mote import Mote
from desync_hil.rack.physical.backend import PhysicalBackend
from desync_hil.rack.physical.flashing import backups
from desync_hil.rack.physical.jtag_stages import Examination
from desync_hil.rack.restarts import BOOT_SECONDS, restarted_by
from desync_hil.rack.stages import Reading, Stage
from desync_hil.testbed import Flasher, Jtag, MoteEntry, Port, Testbed, UsbPort

_BLANK_UID = "ffffffff"
_STUART_INTERFACE = 1


class Voice(NamedTuple):
    tell: Callable[[str], None]  # is given what has been found
    doing: Callable[[str], None]  # is given each step that may take a while


class _Found(NamedTuple):
    port: Port
    jtag: Jtag | None
    uid: str | None
    works: bool


def pair(
    ports: Sequence[Port],
    adapters: Sequence[Jtag],
    flasher: Flasher,
    flash: bool,
    wait: float,
    voice: Voice,
) -> tuple[list[MoteEntry], bool]:
    """The motes for a testbed file, and whether every one works and every adapter has one.

    Each adapter resets its mote, which announces itself on one of the ports. With no adapters, the
    motes are those that answer. They are numbered in the order of the ports.
    """
    # Every cable is a mote of its own here, which no file could say.
    lines = [MoteEntry(id=id, port=port) for id, port in enumerate(ports)]
    lines[0] = lines[0].model_copy(update={"role": "base"})
    probes = [MoteEntry(id=id, jtag=jtag) for id, jtag in enumerate(adapters, len(lines))]
    cables = Testbed.model_construct(name="the rack", flasher=flasher, motes=(*lines, *probes))
    with contextlib.closing(PhysicalBackend(cables, wait)) as backend:
        found = _Pairing(cables, backend, voice).run(flash)
    all_work = len(found) >= len(adapters) and all(mote.works for mote in found)
    return _entries(found), all_work


def _entries(found: list[_Found]) -> list[MoteEntry]:
    """The first mote that works is the base station, and those that do not work are spares."""
    uids = Counter(mote.uid for mote in found)
    entries = []
    for id, mote in enumerate(sorted(found, key=lambda mote: not mote.works)):
        entry = MoteEntry(id=id, port=mote.port, jtag=mote.jtag)
        if id == 0:
            entry = entry.model_copy(update={"role": "base"})
        elif not mote.works:
            entry = entry.model_copy(update={"role": "spare"})
        if uids[mote.uid] == 1 and mote.uid != _BLANK_UID:
            entry = entry.model_copy(update={"uid": mote.uid})
        entries.append(entry)
    return entries


class _Pairing:
    def __init__(self, cables: Testbed, backend: PhysicalBackend, voice: Voice) -> None:
        self._backend = backend
        self._voice = voice
        self._fleet = Fleet(cables, backend, None, lambda event: None)
        self._lines = [mote for mote in self._fleet.motes.values() if mote.entry.port]
        self._adapters = {entry.id: entry.jtag for entry in cables.motes if entry.jtag}
        self._failed: set[int] = set()  # the adapters whose trouble has been told
        self._written: set[int] = set()  # those whose mote may need `restore`

    def run(self, flash: bool) -> list[_Found]:
        if self._backend.openocd:
            self._backend.openocd.version()
        for line in self._lines:
            if problem := self._backend.link_problem(line.id):
                self._voice.tell(f"{line.entry.port}: {problem}")
        if not self._adapters:
            silent = self._fleet.silent(self._lines)
            return [self._try(line, None) for line in self._lines if line not in silent]
        if flash:
            self._flash()
        paired = self._reset_in_turn()
        unpaired = [id for id in self._adapters if id not in paired.values()]
        unclaimed = [line for line in self._lines if line not in paired]
        self._explain_silence([id for id in unpaired if id not in self._failed], unclaimed)
        found = [self._try(line, paired[line]) for line in self._lines if line in paired]
        return found + self._keep_silent(unpaired, unclaimed)

    def _flash(self) -> None:
        self._voice.doing("looking into the motes over JTAG")
        image = shipped_image()
        fit = []
        for id, seen in self._backend.examine(dict.fromkeys(self._adapters, image)).items():
            if not seen.can_be_flashed:
                self._fail(id, seen.readings())
            elif clash := self._backup_clash(id, seen):
                self._fail(id, [*seen.readings()[: Stage.HALT], clash])
            else:
                fit.append(id)
                if seen.needed_another_halt:
                    self._tell_stages(
                        f"adapter {self._adapters[id]}", seen.readings()[: Stage.HALT]
                    )

        self._voice.doing("taking backups and flashing")
        self._fleet.lines.listen(0)
        boots_before = self._boots()
        self._written.update(fit)
        failures = self._backend.flash(dict.fromkeys(fit, image))
        # OpenOCD gives up when this host holds it up for a second, so it gets another try.
        failures = self._backend.flash(dict.fromkeys(failures, image))
        for id, cause in failures.items():
            self._fail(id, [Reading(Stage.FLASH, cause, "flash")])
        # No boot after the flash may be put down to a reset.
        boots_due = boots_before + len(fit) - len(failures)
        self._fleet.lines.listen_until(lambda: self._boots() >= boots_due, BOOT_SECONDS)

    def _boots(self) -> int:
        return sum(line.tally["boots"] for line in self._lines)

    def _backup_clash(self, id: int, seen: Examination) -> Reading | None:
        """Return a failure if a board with no id could be erased without a backup of its own.

        Such boards share a folder on one adapter, where only the first gets a backup.
        """
        if seen.session.values.get("uid") != _BLANK_UID or seen.holds_image:
            return None
        folder = backups.of_adapter(self._adapters[id]) / _BLANK_UID
        if not any(folder.glob("*.bin")):
            return None
        text = (
            f"this board has no unique id, and the backup in {folder} may be of another such "
            "board, so nothing was erased; rename that folder, which `restore --from` then takes"
        )
        return Reading(Stage.FLASH, text, "id")

    def _reset_in_turn(self) -> dict[Mote, int]:
        """The adapter at whose reset each line has carried an announcement."""
        paired = {}
        for id, jtag in self._adapters.items():
            if id in self._failed:
                continue
            self._voice.doing(f"resetting through adapter {jtag}")
            try:
                booted = restarted_by(self._fleet, partial(self._backend.reset, id), BOOT_SECONDS)
            except RackError as error:
                self._fail(id, [Reading(Stage.CHAIN, str(error), "chain")])
                continue
            if booted and len(booted) > 1:
                text = "several motes booted at its reset; check their supply and try again"
                self._fail(id, [Reading(Stage.SERIAL, text, "boot")])
            elif booted:
                paired[booted[0]] = id
        return paired

    def _explain_silence(self, adapters: list[int], unclaimed: list[Mote]) -> None:
        if not adapters:
            return
        self._voice.doing("looking into the silent motes over JTAG")
        for id, seen in self._backend.examine(dict.fromkeys(adapters, shipped_image())).items():
            readings = seen.readings()
            if not readings[-1].has_failed:
                readings.append(self._unheard(unclaimed))
            self._fail(id, readings)

    def _unheard(self, unclaimed: list[Mote]) -> Reading:
        start = "its program runs, but no port carries its announcement"
        for line in unclaimed:
            if count := line.noise()["bytes"]:
                text = f"{start}, and {count} other bytes came from {line.entry.port}"
                return Reading(Stage.SERIAL, f"{text}; check that port's rate", "uart")
        cure = "check its debug board and its serial cable, or name the port with --port"
        return Reading(Stage.SERIAL, f"{start}; {cure}", "port")

    def _try(self, line: Mote, adapter: int | None) -> _Found:
        """Take a mote that has spoken through the stages of its line and its radio."""
        assert line.entry.port
        assert line.hello
        answers = not self._fleet.silent([line])
        readings = stages.line_and_radio(self._fleet, line, answers, should_boot=False)
        works = not readings[-1].has_failed
        if not works:
            self._tell_stages(f"the mote on {line.entry.port}", readings)
        jtag = None if adapter is None else self._adapters[adapter]
        return _Found(line.entry.port, jtag, f"{line.hello.unique_id:08x}", works)

    def _keep_silent(self, adapters: list[int], unclaimed: list[Mote]) -> list[_Found]:
        """Entries for the motes that `doctor` and `restore` must reach, though they are silent.

        Those are the ones that have been flashed, and a lab's only one. Any other adapter may
        belong to another project, and a later run would flash through it.
        """
        kept = [id for id in adapters if id in self._written or len(self._adapters) == 1]
        likely = [line.entry.port for line in unclaimed if _may_be_stuart(line.entry.port)]
        found: list[_Found] = []
        for id in adapters:
            jtag = self._adapters[id]
            if id not in kept:
                self._voice.tell(f"adapter {jtag} is left out")
                continue
            port: Port = f"/dev/unknown-port-{len(found) + 1}"
            if len(kept) == len(likely) == 1 and likely[0]:
                port = likely[0]
            self._voice.tell(f"adapter {jtag} is listed with a port that is a guess: {port}")
            found.append(_Found(port, jtag, None, works=False))
        return found

    def _fail(self, adapter: int, readings: list[Reading]) -> None:
        self._failed.add(adapter)
        self._tell_stages(f"adapter {self._adapters[adapter]}", readings)

    def _tell_stages(self, subject: str, readings: list[Reading]) -> None:
        for reading in readings:
            verb = "fails" if reading.has_failed else "passes"
            self._voice.tell(f"{subject}, {reading.title} {verb}: {reading}")


def _may_be_stuart(port: Port | None) -> bool:
    return not isinstance(port, UsbPort) or port.interface == _STUART_INTERFACE
