"""desync-hil doctor: try the tools, every mote and every radio link. It flashes nothing."""

import argparse
import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from desync_hil.cli.doctor_air import air_findings
from desync_hil.cli.doctor_archive import Archive, require_writable
from desync_hil.cli.finding import Finding
from desync_hil.cli.output import output_path
from desync_hil.cli.rack_options import add_rack_arguments, load_emulated, open_fleet
from desync_hil.errors import RackError
from desync_hil.heartbeat import Heartbeat
from desync_hil.plural import plural
from desync_hil.rack import identity, stages
from desync_hil.rack.events import names
from desync_hil.rack.firmware import image_for
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.image import Image
from desync_hil.rack.mote import Mote
from desync_hil.rack.restarts import BOOT_SECONDS, restarted_by
from desync_hil.rack.stages import Reading, Stage
from desync_hil.results.report.files import lines_beside
from desync_hil.testbed import load_testbed

if TYPE_CHECKING:  # the physical path can be imported only on Linux
    from desync_hil.rack.physical.jtag_stages import Examination

# For each way to restart a mote: its verb, and the cure if nothing restarts.
_RESTARTS = {
    "JTAG": ("resets", "check its SRST line and its jtag"),
    "power": ("restarts", "check that the switch cuts its only supply, or raise power.off_s"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_rack_arguments(parser)
    add = parser.add_argument
    add("--firmware", metavar="FILE", help="the image that the motes should run")
    add("--save", type=output_path, metavar="FILE.zip", help="keep what a maintainer needs to see")


def run(args: argparse.Namespace) -> int:
    testbed = load_testbed(args.testbed)
    if args.save:
        require_writable(args.save)
    with (
        contextlib.redirect_stdout(lines_beside(args.save, prints_file=False)),
        Heartbeat("opening the rack") as heartbeat,
    ):
        image = image_for([testbed], args.firmware)
        archive, problems = Archive(testbed, image), 0
        try:
            with open_fleet(testbed, args, None, archive.tap if args.save else None) as fleet:
                load_emulated(fleet, image)
                findings = _findings(fleet, image, bool(args.firmware), archive, heartbeat)
                for is_fine, subject, text in findings:
                    print(f"{'ok' if is_fine else 'PROBLEM':8}{subject}: {text}", flush=True)
                    if not is_fine:
                        problems += 1
        finally:
            if args.save:
                archive.save(args.save)
        count = plural(problems, "problem") if problems else "no problems"
        print(f"{count} found on {testbed.name}")
    return int(problems > 0)


def _findings(
    fleet: Fleet, image: Image, must_match: bool, archive: Archive, heartbeat: Heartbeat
) -> Iterator[Finding]:
    tools = [] if fleet.backend.emulated else list(_tools(fleet))
    yield from tools
    faulty = {tool.subject for tool in tools if not tool.is_fine}
    examined: dict[int, Examination] = {}
    if not fleet.backend.emulated and "flasher" not in faulty:
        heartbeat.doing = "looking into the motes over JTAG"
        examined = _examine(fleet, image, archive)

    heartbeat.doing = "trying the motes' serial lines, radios and timers"
    archive.readings = readings = _stages(fleet, examined)
    motes = list(fleet.motes.values())
    for mote in motes:
        is_unusual = mote.id in examined and examined[mote.id].needed_another_halt
        if len(motes) == 1 or is_unusual or any(each.has_failed for each in readings[mote.id]):
            for each in readings[mote.id]:
                yield Finding(not each.has_failed, f"{mote}, {each.title}", str(each))
        if mote.quarantined:
            continue
        if problem := identity.misplaced(mote, motes):
            yield Finding(False, str(mote), problem)
        else:
            yield _build(mote, image.for_mote(mote.id), must_match)

    for mote in motes:
        has_halted = any(r.stage is Stage.HALT and not r.has_failed for r in readings[mote.id])
        if has_halted or fleet.backend.emulated:
            heartbeat.doing = f"resetting {mote}"
            yield from _restart(fleet, mote, "JTAG", fleet.backend.reset)
    if "power" not in faulty and not fleet.backend.emulated:
        for mote in fleet.usable:
            heartbeat.doing = f"power-cycling {mote}"
            yield from _restart(fleet, mote, "power", fleet.backend.power_cycle)
    if len(motes) < 3:
        yield Finding(True, "radio", "the air is not surveyed, as that takes three motes")
    else:
        heartbeat.doing = f"surveying the air, which takes {fleet.testbed.radio.survey_s:g} s"
        yield from air_findings(fleet)


def _examine(fleet: Fleet, image: Image, archive: Archive) -> "dict[int, Examination]":
    from desync_hil.rack.physical.backend import PhysicalBackend

    assert isinstance(fleet.backend, PhysicalBackend)
    if fleet.backend.openocd:
        archive.openocd_output = fleet.backend.openocd.output
    return fleet.backend.examine({id: image.for_mote(id) for id in fleet.motes})


def _stages(fleet: Fleet, examined: "dict[int, Examination]") -> dict[int, list[Reading]]:
    """How far each mote gets. One whose line or radio fails is put in quarantine."""
    silent = fleet.silent([m for m in fleet.usable if not fleet.backend.link_problem(m.id)])
    silent += fleet.unlinked(fleet.usable)
    readings = {}
    for mote in fleet.usable:
        answers, by_jtag = mote not in silent, []
        if mote.id in examined:
            by_jtag = examined[mote.id].readings(answers)
        has_halted = len(by_jtag) > Stage.HALT
        by_line = stages.line_and_radio(fleet, mote, answers, should_boot=has_halted)
        if by_line[-1].has_failed:
            mote.quarantine(by_line[-1].text)
        is_explained = any(reading.has_failed for reading in by_jtag)
        if is_explained and not answers and not fleet.backend.link_problem(mote.id):
            by_line = []  # such a mote is bound to be silent
        readings[mote.id] = by_jtag + by_line
    for mote, reading in stages.timers(fleet, fleet.usable).items():
        readings[mote.id].append(reading)
    return readings


def _tools(fleet: Fleet) -> Iterator[Finding]:
    from desync_hil.rack.physical.backend import PhysicalBackend
    from desync_hil.rack.physical.checkup import Checkup

    assert isinstance(fleet.backend, PhysicalBackend)
    checkup = Checkup(fleet.testbed, fleet.backend)
    for subject, inspect in (("flasher", checkup.flasher), ("power", checkup.power)):
        if getattr(fleet.testbed, subject).kind == "none":
            continue
        try:
            tool, problems = inspect()
        except RackError as error:
            problems = [str(error)]
        yield from (Finding(False, subject, problem) for problem in problems)
        if not problems:
            yield Finding(True, subject, tool)
    yield from (Finding(False, "backups", problem) for problem in checkup.backups())
    yield from (Finding(False, "USB", problem) for problem in checkup.controllers())


def _build(mote: Mote, image: Image, must_match: bool) -> Finding:
    assert mote.hello
    text = f"uid {mote.hello.unique_id:08x}, build {mote.hello.build_id:08x}"
    if identity.runs(mote, image):
        return Finding(True, str(mote), f"{text} ({image.name})")
    return Finding(not must_match, str(mote), f"{text}; `desync-hil flash` writes {image.name}")


def _restart(fleet: Fleet, mote: Mote, way: str, act: Callable[[int], bool]) -> Iterator[Finding]:
    subject, (verb, cure) = f"{way} of {mote}", _RESTARTS[way]
    try:
        booted = restarted_by(
            fleet, lambda: act(mote.id), 0.3 if mote.quarantined else BOOT_SECONDS
        )
    except RackError as error:
        yield Finding(False, subject, str(error))
        return
    if booted is None:
        return
    others = [other for other in booted if other is not mote]
    if mote in booted and others:
        cure = "a recovery would disturb them, so give each mote a line or a switch of its own"
        yield Finding(False, subject, f"it also {verb} {names(others)}; {cure}")
    elif others:
        cure = "their cables or ids are swapped"
        if way == "JTAG":
            cure += ", and `desync-hil discover` pairs them afresh"
        yield Finding(False, subject, f"it {verb} {names(others)}: {cure}")
    elif booted:
        yield Finding(True, subject, f"it {verb} the mote")
    elif not mote.quarantined:
        yield Finding(False, subject, f"the mote does not restart; {cure}")
