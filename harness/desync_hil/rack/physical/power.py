"""Switching a mote's supply."""

import re
from typing import Literal

from desync_hil.errors import RackError
from desync_hil.rack.physical.processes.jobs import Jobs, Outcome
from desync_hil.testbed import CommandPower, HubPort, MoteEntry, Power, UhubctlPower

State = Literal["on", "off"]

_SECONDS = 60
# Where uhubctl cannot use sysfs, as before Linux 6.0, the kernel may switch a port on again. So
# the request is repeated for as long as the mote is to be off. Through sysfs, -r does nothing.
_REPEAT_SECONDS, _FEWEST_REPEATS, _MOST_REPEATS = 0.02, 10, 1000
_UHUBCTL = {
    "Bad port spec": "uhubctl knows only ports 1 to 14; run it to list the hubs",
    # It says this if any hub is closed to it, and then it cannot tell whether ours exists.
    "permission problems": (
        "uhubctl may not use the hub, or it is no switchable one; install the udev rules in "
        "docs/guide/rack.md, and run `sudo uhubctl` to list the hubs"
    ),
    "No compatible devices": "uhubctl finds no switchable hub there; run it to list the hubs",
}


def command(power: Power, mote: MoteEntry, state: State) -> list[str] | None:
    """Return the command that switches a mote's supply, or None if the mote has no switch."""
    port = mote.power
    if isinstance(power, UhubctlPower) and isinstance(port, HubPort):
        repeats = min(max(round(power.off_s / _REPEAT_SECONDS), _FEWEST_REPEATS), _MOST_REPEATS)
        words = [*_uhubctl(power, port), "-a", state]
        return [*words, "-r", str(repeats)] if state == "off" else words
    if isinstance(power, CommandPower) and power.switches(mote):
        return power.argv(mote, state)
    return None


def switch(power: Power, mote: MoteEntry, state: State, jobs: Jobs) -> None:
    """Switch the supply of a mote that has a switch, and raise RackError if that fails."""
    words = command(power, mote, state)
    assert words
    outcome = jobs.run({mote.id: words}, _SECONDS)[mote.id]
    if isinstance(power, UhubctlPower):
        cause = _hub_problem(outcome, words[0], state)
    else:
        cause = outcome.problem(words[0], _SECONDS)
    if cause:
        raise RackError(f"cannot switch {mote.power or 'its supply'} {state}: {cause}")


def port_problem(power: UhubctlPower, port: HubPort, jobs: Jobs) -> str | None:
    """Why uhubctl could not switch this port. It switches nothing."""
    return _hub_problem(jobs.run({0: _uhubctl(power, port)}, _SECONDS)[0], power.executable, None)


def _uhubctl(power: UhubctlPower, port: HubPort) -> list[str]:
    return [power.executable, "-l", port.hub, "-p", str(port.port)]


def _hub_problem(outcome: Outcome, program: str, state: State | None) -> str | None:
    """Return what went wrong in a run of uhubctl, or None.

    It ends with status 0 whatever became of the port, so its listing has to be read.
    """
    causes = [cause for sign, cause in _UHUBCTL.items() if sign in outcome.output]
    cause = causes[0] if causes else outcome.problem(program, _SECONDS)
    if cause:
        return cause
    # A USB 3 hub is listed twice, once for each speed, and either half can keep the power on.
    title = "New" if state else "Current"
    listed = re.findall(
        rf"(?m)^{title} status for hub .*\n +Port \d+: [0-9a-f]{{4}}\b([^[\n]*)", outcome.output
    )
    if not listed:
        return (
            "that hub has no such port; run uhubctl to list them. A 7-port hub is often two "
            "4-port chips, each with a location of its own"
        )
    found = {"on" if "power" in flags.split() else "off" for flags in listed}
    wrong = found - {state}
    if state and wrong:
        if "Failed to control port power" in outcome.output:  # one failed repeat does no harm
            return "the hub refused; check it with uhubctl"
        return f"the port is still {wrong.pop()}; check with uhubctl that the hub can switch it"
    return None
