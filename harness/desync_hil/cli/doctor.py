"""desync-hil doctor: try the tools, every mote and every radio link. It flashes nothing."""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from desync_hil.analysis.survey import Survey
from desync_hil.cli.rack_options import add_rack_arguments, load_emulated, open_fleet
from desync_hil.errors import FirmwareError, RackError
from desync_hil.experiment.disturbance import Disturbance
from desync_hil.experiment.network import Network
from desync_hil.experiment.survey import count_waits, survey_air
from desync_hil.plural import plural
from desync_hil.rack import identity
from desync_hil.rack.events import names
from desync_hil.rack.firmware import image_for
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.image import Image
from desync_hil.rack.mote import Mote
from desync_hil.rack.restarts import BOOT_SECONDS, restarted_by
from desync_hil.testbed import load_testbed

# From these on, the air is worth mending.
_WEAK_LINK, _LOSSY, _BUSY, _FOREIGN_RATE = 0.015, 0.01, 0.01, 1.0
_SCAN_FIRINGS_A_SECOND = 2  # on each channel, for each second of the testbed's survey
# For each way to restart a mote: its verb, and the cure if nothing restarts.
_RESTARTS = {
    "JTAG": ("resets", "check its SRST line and its jtag"),
    "power": ("restarts", "check that the switch cuts its only supply, or raise power.off_s"),
}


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
    yield from _radio(fleet)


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


def _radio(fleet: Fleet) -> Iterator[Finding]:
    if len(fleet.usable) < 3:
        yield Finding(False, "radio", "not tried, as fewer than three motes work")
        return
    network, nodes = Network(fleet), fleet.usable_but_base
    try:
        survey = survey_air(network, nodes, fleet.testbed.radio.survey_s)
        problems = [*_weak_links(survey), *_channel(network, survey, nodes[0])]
        network.configure({})
    except (Disturbance, FirmwareError) as error:
        yield Finding(False, "radio", f"the survey broke off ({error}); mend that and try again")
        return
    yield from problems
    if not problems:
        yield Finding(True, "radio", f"all {len(nodes) ** 2} links carry probes")


def _weak_links(survey: Survey) -> Iterator[Finding]:
    cure = "check the antennas, move them closer or raise radio.power"
    weak: defaultdict[int, dict[int, float]] = defaultdict(dict)
    for (sender, receiver), (heard, _) in survey.links().items():
        if not heard:
            weak[sender][receiver] = 1
    for sender, receiver, loss in survey.estimate().links:
        if loss >= _WEAK_LINK:
            weak[sender].setdefault(receiver, loss)
    for sender, losses in sorted(weak.items()):
        most = "" if len(losses) == 1 else "up to "
        text = (
            f"{names(sorted(losses))} lost {most}{max(losses.values()):.0%} of its probes; {cure}"
        )
        yield Finding(False, f"radio of mote {sender}", text)


def _channel(network: Network, survey: Survey, node: Mote) -> Iterator[Finding]:
    air, radio = survey.estimate(), network.fleet.testbed.radio
    troubles = []
    if survey.waits.least > _BUSY / 2 and air.busy > _BUSY:
        troubles.append(f"{air.busy:.1%} of the fires wait for it")
    if survey.foreign_rate > _FOREIGN_RATE:
        troubles.append(f"others send {survey.foreign_rate:.1f} frames a second on it")
    if air.misfire + air.link_loss > _LOSSY and survey.is_worse_than(
        replace(air, misfire=_LOSSY / 2, link_loss=0)
    ):
        troubles.append(f"every link loses {air.misfire + air.link_loss:.1%}")
    if not troubles:
        return
    firings = max(round(_SCAN_FIRINGS_A_SECOND * radio.survey_s), 1)
    others = sorted(range(11, 27), key=lambda channel: -abs(channel - radio.channel))[:-1]
    waits = {channel: count_waits(network, node, firings, channel) for channel in others}
    best = min(waits, key=lambda channel: waits[channel].events)
    yield Finding(
        False,
        f"channel {radio.channel}",
        f"{', and '.join(troubles)}; try radio.channel {best}, where {waits[best].events} of "
        f"{waits[best].tries} fires waited",
    )
