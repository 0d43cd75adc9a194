"""A mote says which chip is broken and why it was reset, so that the host can name the cure."""

from collections.abc import Iterator

from desync_hil.checks.support.booting import boot, boot_with
from desync_hil.checks.support.case import Cases
from desync_hil.checks.support.console import Console
from desync_hil.imote2 import Defect
from desync_hil.rack.capabilities import Capability
from desync_hil.wire import commands
from desync_hil.wire.messages import Fault, ResetCause, Status
from desync_hil.wire.settings import Role

_CASES = Cases()
check = _CASES.check

_DEAD_RADIOS = (
    ("its radio does not answer", Defect.RADIO_MUTE, Fault.NO_RADIO),
    ("its radio's crystal does not start", Defect.CRYSTAL_DEAD, Fault.RADIO_CRYSTAL),
)


@_CASES.add(
    "broken chips not announced",
    "The fault bits of a hello are 1 when the PMIC does not acknowledge, 2 when the radio does not "
    "answer, and 4 when its crystal does not start.",
    cites=["M4"],
    needs=[Capability.FAULT_INJECTOR],
)
def _announces(console: Console) -> Iterator[str]:
    """Break each chip in turn. The lowest fault bit must be its own, as one fault may bring on
    those with higher bits.
    """
    node = console.node
    with console.tampering() as board:
        for what, defect, fault in (
            ("its PMIC does not acknowledge", Defect.PMIC_MUTE, Fault.PMIC),
            *_DEAD_RADIOS,
        ):
            faults = boot_with(console, board, defect, what).faults
            lowest = next((bit for bit in Fault if faults & bit), None)
            if lowest != fault or faults > sum(Fault):
                yield f"{node} gives the fault bits {faults}, not {fault:d}, when {what}"
            elif console.hello(node).faults != faults:
                yield f"{node} gives its fault bits only at boot"


@_CASES.add(
    "roles taken with a dead radio",
    "A mote whose radio does not work refuses roles 1 and 2 with status 5, and keeps its settings.",
    cites=["C3", "M4"],
    needs=[Capability.FAULT_INJECTOR],
)
def _refuses(console: Console) -> Iterator[str]:
    node = console.node
    with console.tampering() as board:
        for what, defect, _ in _DEAD_RADIOS:
            boot_with(console, board, defect, what)
            before = console.read_settings(node)
            for role in (Role.NODE, Role.BASE):
                status = console.status(node, commands.configure(console.settings(node, role)))
                if status != Status.NO_RADIO:
                    yield f"{node} gives status {status} for role {role:d} when {what}"
                elif console.read_settings(node) != before:
                    yield f"{node} refuses role {role:d} when {what}, but takes the settings"


@_CASES.add(
    "wrong reset causes",
    "The reset cause of a hello is all four bits of RCSR.",
    cites=["M3"],
    needs=[Capability.FAULT_INJECTOR],
)
def _causes(console: Console) -> Iterator[str]:
    with console.tampering() as board:
        for cause in (ResetCause.SLEEP, ResetCause.GPIO, ResetCause.HARDWARE):
            found = boot(console, board, f"RCSR is {cause:d}", cause).reset_cause
            if found != cause:
                yield f"{console.node} gives the reset cause {found} when RCSR is {cause:d}"
