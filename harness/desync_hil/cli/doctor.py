"""desync-hil doctor: try the tools, every mote and every radio link. It flashes nothing."""

import argparse
from collections.abc import Callable, Iterator

from desync_hil.cli.doctor_air import air_findings
from desync_hil.cli.finding import Finding
from desync_hil.cli.rack_options import add_rack_arguments, load_emulated, open_fleet
from desync_hil.errors import RackError
from desync_hil.plural import plural
from desync_hil.rack import identity
from desync_hil.rack.events import names
from desync_hil.rack.firmware import image_for
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.image import Image
from desync_hil.rack.mote import Mote
from desync_hil.rack.restarts import BOOT_SECONDS, restarted_by
from desync_hil.testbed import load_testbed

# For each way to restart a mote: its verb, and the cure if nothing restarts.
_RESTARTS = {
    "JTAG": ("resets", "check its SRST line and its jtag"),
    "power": ("restarts", "check that the switch cuts its only supply, or raise power.off_s"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_rack_arguments(parser)
    parser.add_argument("--firmware", metavar="FILE", help="the image that the motes should run")


def run(args: argparse.Namespace) -> int:
    testbed = load_testbed(args.testbed)
    image = image_for([testbed], args.firmware)
    problems = 0
    with open_fleet(testbed, args, None) as fleet:
        load_emulated(fleet, image)
        for is_fine, subject, text in _findings(fleet, image, bool(args.firmware)):
            print(f"{'ok' if is_fine else 'PROBLEM':8}{subject}: {text}", flush=True)
            if not is_fine:
                problems += 1
    print(f"{plural(problems, 'problem') if problems else 'no problems'} found on {testbed.name}")
    return int(problems > 0)


def _findings(fleet: Fleet, image: Image, must_match: bool) -> Iterator[Finding]:
    tools = [] if fleet.backend.emulated else list(_tools(fleet))
    yield from tools
    silent = fleet.silent([m for m in fleet.usable if not fleet.backend.link_problem(m.id)])
    silent += fleet.unlinked(fleet.usable)
    motes = list(fleet.motes.values())
    for mote in motes:
        if mote in silent:
            mote.quarantine(identity.why_silent(mote, fleet.backend))
        elif problem := identity.wrong_protocol(mote) or identity.hardware_fault(mote):
            mote.quarantine(problem)
        if problem := mote.quarantined or identity.misplaced(mote, motes):
            yield Finding(False, str(mote), problem)
        else:
            yield _build(mote, image.for_mote(mote.id), must_match)
    faulty = {tool.subject for tool in tools if not tool.is_fine}
    if "flasher" not in faulty:
        for mote in motes:
            yield from _restart(fleet, mote, "JTAG", fleet.backend.reset)
    if "power" not in faulty and not fleet.backend.emulated:
        for mote in fleet.usable:
            yield from _restart(fleet, mote, "power", fleet.backend.power_cycle)
    yield from air_findings(fleet)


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
    elif mote.quarantined:
        yield Finding(True, subject, "the chain answers")
    else:
        yield Finding(False, subject, f"the mote does not restart; {cure}")
