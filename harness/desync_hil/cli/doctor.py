"""desync-hil doctor: try the tools, every mote and every radio link. It flashes nothing."""

import argparse
import re
from collections.abc import Iterator
from typing import NamedTuple

from desync_hil.cli.rack_options import add_rack_arguments, load_emulated, open_rack
from desync_hil.errors import FirmwareError, RackError
from desync_hil.experiment.disturbance import Disturbance
from desync_hil.experiment.network import Network
from desync_hil.rack import identity, recovery
from desync_hil.rack.events import names
from desync_hil.rack.firmware import image_for
from desync_hil.rack.image import Image
from desync_hil.rack.mote import Mote
from desync_hil.rack.rack import Rack
from desync_hil.testbed import load_testbed

_PROBES_EACH = 10
_LEAST_HEARD = 8


class Finding(NamedTuple):
    is_fine: bool
    subject: str
    text: str


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_rack_arguments(parser)
    parser.add_argument("--firmware", metavar="FILE", help="the image that the motes should run")


def run(args: argparse.Namespace) -> int:
    testbed = load_testbed(args.testbed)
    image = image_for([testbed], args.firmware)
    problems = 0
    with open_rack(testbed, args, None) as rack:
        load_emulated(rack, image)
        for is_fine, subject, text in _findings(rack, image, bool(args.firmware)):
            print(f"{'ok' if is_fine else 'PROBLEM':8}{subject}: {text}", flush=True)
            problems += not is_fine
    print(f"{problems or 'no'} problem{'s' * (problems != 1)} found on {testbed.name}")
    return int(problems > 0)


def _findings(rack: Rack, image: Image, must_match: bool) -> Iterator[Finding]:
    tools = [] if rack.hardware.emulated else list(_tools(rack))
    yield from tools
    silent = rack.silent([m for m in rack.usable if not rack.hardware.link_problem(m.id)])
    silent += recovery.unlinked(rack, rack.usable)
    motes = list(rack.motes.values())
    for mote in motes:
        if mote in silent:
            mote.quarantined = identity.why_silent(mote, rack.hardware)
        else:
            mote.quarantined = identity.wrong_protocol(mote) or identity.hardware_fault(mote)
        if problem := mote.quarantined or identity.misplaced(mote, motes):
            yield Finding(False, str(mote), problem)
        else:
            yield _build(mote, image.for_mote(mote.id), must_match)
    if all(tool.is_fine for tool in tools if tool.subject == "flasher"):
        for mote in motes:
            yield from _adapter(rack, mote)
    yield from _radio(rack)


def _tools(rack: Rack) -> Iterator[Finding]:
    from desync_hil.rack.physical.hardware import PhysicalHardware

    assert isinstance(rack.hardware, PhysicalHardware)
    jobs = rack.hardware.jobs
    for subject, tool in (("flasher", rack.testbed.flasher), ("power", rack.testbed.power)):
        if tool.kind == "none":
            continue
        try:
            path = jobs.locate(tool.command[0] if tool.kind == "command" else tool.executable)
            if tool.kind == "openocd":
                yield _openocd(path, jobs.run({0: [path, "--version"]}, 30)[0].output)
            elif tool.kind == "uhubctl":
                yield from _hubs(rack, path, jobs.run({0: [path]}, 30)[0].output)
            else:
                yield Finding(True, subject, path)
        except RackError as error:
            yield Finding(False, subject, str(error))


def _openocd(path: str, banner: str) -> Finding:
    version = re.search(r"Open On-Chip Debugger v?(\d+)\.(\d+)\S*", banner)
    if version and (int(version[1]), int(version[2])) >= (0, 12):
        return Finding(True, "flasher", f"{path}, {version[0]}")
    return Finding(False, "flasher", f"{path} is not OpenOCD 0.12 or later; install that")


def _hubs(rack: Rack, path: str, listing: str) -> Iterator[Finding]:
    found = set(re.findall(r"status for hub (\S+)", listing))
    wanted = {hub for mote in rack.testbed.motes if (hub := getattr(mote.power, "hub", None))}
    if missing := ", ".join(sorted(wanted - found)):
        cure = "run it to list the hubs, and install the udev rules that it documents"
        yield Finding(False, "power", f"uhubctl cannot switch hub {missing}; {cure}")
    else:
        yield Finding(True, "power", path)


def _build(mote: Mote, image: Image, must_match: bool) -> Finding:
    assert mote.hello
    text = f"uid {mote.hello.unique_id:08x}, build {mote.hello.build_id:08x}"
    if identity.runs(mote, image):
        return Finding(True, str(mote), f"{text} ({image.name})")
    return Finding(not must_match, str(mote), f"{text}; `desync-hil flash` writes {image.name}")


def _adapter(rack: Rack, mote: Mote) -> Iterator[Finding]:
    subject = f"JTAG of {mote}"
    try:
        booted = recovery.restarted_by(rack, mote.id, patient=not mote.quarantined)
    except RackError as error:
        yield Finding(False, subject, str(error))
        return
    if booted is None:
        return
    if mote in booted:
        yield Finding(True, subject, "it resets the mote")
    elif booted:
        cure = "their cables or ids are swapped, and `desync-hil discover` pairs them afresh"
        yield Finding(False, subject, f"it resets {names(booted)}: {cure}")
    elif mote.quarantined:
        yield Finding(True, subject, "the chain answers")
    else:
        yield Finding(False, subject, "the mote does not restart; check its SRST line and its jtag")


def _radio(rack: Rack) -> Iterator[Finding]:
    if len(rack.usable) < 3:
        yield Finding(False, "radio", "not tried, as fewer than three motes work")
        return
    network, base = Network(rack), rack.base
    nodes = [mote for mote in rack.usable if mote is not base]
    try:
        survey = network.survey(nodes, _PROBES_EACH * len(nodes), 0)
        network.configure({})
    except (Disturbance, FirmwareError) as error:
        yield Finding(False, "radio", f"the survey broke off ({error}); mend that and try again")
        return
    is_whole = True
    for sender in nodes:
        heard = {m: survey.link(sender.id, m.id)[0] for m in rack.usable if m is not sender}
        if weak := {mote: count for mote, count in heard.items() if count < _LEAST_HEARD}:
            is_whole = False
            yield Finding(
                False,
                f"radio of {sender}",
                f"{names(weak)} heard at most {max(weak.values())} of its {_PROBES_EACH} probes; "
                "check the antennas, move them closer or raise radio.power",
            )
    if is_whole:
        yield Finding(True, "radio", f"all {len(nodes) ** 2} links carry probes")
