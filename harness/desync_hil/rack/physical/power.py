"""Switching a mote's supply."""

from typing import Literal

from desync_hil.errors import RackError
from desync_hil.rack.physical.jobs import Jobs
from desync_hil.testbed import CommandPower, HubPort, MoteEntry, Power, UhubctlPower

State = Literal["on", "off"]

_SECONDS = 30
# uhubctl ends with status 0 after the last of these.
_UHUBCTL = {
    "permission problems": "uhubctl may not use the hub; install the udev rules that it documents",
    "No compatible devices": "uhubctl finds no switchable hub there; run it to list the hubs",
    "Failed to control port power": "the hub refused; check it with uhubctl",
}


def command(power: Power, mote: MoteEntry, state: State) -> list[str] | None:
    """None for a mote that has no switch."""
    if isinstance(power, UhubctlPower) and isinstance(port := mote.power, HubPort):
        return [power.executable, "-l", port.hub, "-p", str(port.port), "-a", state]
    if isinstance(power, CommandPower) and power.switches(mote):
        return power.argv(mote, state)
    return None


def switch(power: Power, mote: MoteEntry, state: State, jobs: Jobs) -> None:
    """Raises RackError."""
    words = command(power, mote, state)
    assert words
    outcome = jobs.run({mote.id: words}, _SECONDS)[mote.id]
    known = _UHUBCTL if isinstance(power, UhubctlPower) else {}
    causes = [cause for sign, cause in known.items() if sign in outcome.output]
    if cause := causes[0] if causes else outcome.problem(words[0], _SECONDS):
        raise RackError(f"cannot switch {mote.power or 'its supply'} {state}: {cause}")
