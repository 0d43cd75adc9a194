"""desync-hil calibrate: measure a rack's noise, for its testbed file."""

import argparse
import math
import sys
from collections.abc import Iterator

from desync_hil.analysis.limits import most_errors
from desync_hil.analysis.recording import Recording
from desync_hil.analysis.survey import Survey
from desync_hil.analysis.timing import LAGS, Timing, measure_timing
from desync_hil.checks import Context
from desync_hil.checks.algorithm import noise
from desync_hil.cli.doctor_air import findings_in
from desync_hil.cli.rack_options import add_rack_arguments, open_fleet
from desync_hil.errors import InputError, RackError
from desync_hil.experiment.conditions import Conditions
from desync_hil.experiment.network import Network
from desync_hil.experiment.survey import survey_air
from desync_hil.experiment.triage import Triage
from desync_hil.model import Noise
from desync_hil.rack.bring_up import bring_up
from desync_hil.rack.firmware import image_for, is_preflashed
from desync_hil.testbed import load_testbed
from desync_hil.testbed.schema import Radio


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_rack_arguments(parser)
    add = parser.add_argument
    add("--firmware", metavar="FILE", help="an image known to be good (default: the shipped one)")
    add("--rounds", type=int, default=4, metavar="N", help="of about two minutes each (default: 4)")


def run(args: argparse.Namespace) -> int:
    if args.rounds < 1:
        raise InputError(f"--rounds must be 1 or more, not {args.rounds}")
    testbed = load_testbed(args.testbed)
    as_flashed = args.firmware is None and is_preflashed(testbed, args.emulate)
    image = None if as_flashed else image_for([testbed], args.firmware)
    with open_fleet(testbed, args, image) as fleet:
        fleet.nodes()  # which refuses a rack with fewer than two
        bring_up(fleet)
        network = Network(fleet)
        triage = Triage(network, lambda reason: _say(f"repeating: {reason}"), lambda step: None)
        _say("surveying the air")
        seconds = testbed.radio.survey_s or Radio().survey_s
        survey = triage.attempt(lambda: survey_air(network, fleet.usable_but_base, seconds))
        advice = triage.attempt(lambda: list(findings_in(network, survey)))
        for finding in advice:
            print(f"# {finding.text}", flush=True)
        context = Context(triage, Conditions(fleet, Noise().sigma_ms, network.air), lambda _: None)
        timing = measure_timing(_record(context, args.rounds))
        triage.attempt(lambda: network.configure({}))
    print(*_lines(timing, survey, network.ppm), sep="\n")
    return 0


def _record(context: Context, rounds: int) -> Iterator[Recording]:
    for number in range(1, rounds + 1):
        _say(f"round {number} of {rounds}, which takes about two minutes of rack time")
        yield from noise.record(context)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _lines(timing: Timing, survey: Survey, ppm: dict[int, float]) -> list[str]:
    if not timing.sigma or not survey.span:
        raise RackError("too few firings were heard to measure the noise; run `desync-hil doctor`")
    air = survey.estimate()
    correlation, pairs, pair_count = timing.worst_correlation()
    chance = most_errors(len(LAGS) + 1) / math.sqrt(pair_count)
    links = ", ".join(f"{{from: {a}, to: {b}, loss: {loss:g}}}" for a, b, loss in air.links)
    # Two crystals differ by up to twice their tolerance. The rest is for temperature.
    crystal = math.ceil(max(map(abs, ppm.values())) / 2) + 5
    return [
        f"# σΔ from {len(timing.errors)} firings, and the air from {len(survey.senders)} probes",
        f"# {air}",
        f"# whiteness: the worst correlation is {correlation or 0:+.3f}, between {pairs} "
        f"(white noise stays within ±{chance:.3f})",
        *(f"# mote {id}'s clock: {error:+.1f} ppm" for id, error in sorted(ppm.items())),
        "# For the testbed file:",
        f"noise: {{sigma_ms: {timing.sigma * 1e3:.3f}, misfire: {air.misfire:.6f}, "
        f"link_loss: {air.link_loss:.6f}, busy: {air.busy:.6f}, links: [{links}]}}",
        f"emulator: {{frame_loss: {air.misfire:.6f}, crystal_ppm: {crystal}, "
        f"neighbour_rate: {survey.foreign_rate:.1f}}}",
    ]
