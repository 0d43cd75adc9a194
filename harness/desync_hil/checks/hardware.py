"""A mote says which chip is broken and why it was reset, so that the host can name the cure."""

from collections.abc import Iterator

from desync_hil.checks.support.console import Console
from desync_hil.checks.support.defects import boot, boot_with, tampering
from desync_hil.checks.support.promises import Promises
from desync_hil.emulator import Defect
from desync_hil.wire import commands
from desync_hil.wire.messages import Fault, ResetCause, Status
from desync_hil.wire.settings import Role

_PROMISES = Promises()
_promise = _PROMISES.named
check = _PROMISES.check

_DEAD_RADIOS = (
    ("its radio does not answer", Defect.RADIO_MUTE, Fault.NO_RADIO),
    ("its radio's crystal does not start", Defect.CRYSTAL_DEAD, Fault.RADIO_CRYSTAL),
)


@_promise(
    "broken chips not announced",
    "The fault bits of a hello are 1 when the PMIC does not acknowledge, 2 when the radio does not "
    "answer, and 4 when its crystal does not start.",
)
def _announces(console: Console) -> Iterator[str]:
    """One fault may bring on those with higher bits."""
    node = console.node
    with tampering(console) as board:
        for what, defect, fault in (
            ("its PMIC does not acknowledge", Defect.PMIC_MUTE, Fault.PMIC),
            *_DEAD_RADIOS,
        ):
            faults = boot_with(console, board, defect, what).faults
            if faults & -faults != fault or faults >= 2 * max(Fault):
                yield f"{node} gives the fault bits {faults}, not {fault:d}, when {what}"
            elif console.hello(node).faults != faults:
                yield f"{node} gives its fault bits only at boot"


@_promise(
    "roles taken with a dead radio",
    "A mote whose radio does not work refuses roles 1 and 2 with status 5, and keeps its settings.",
)
def _refuses(console: Console) -> Iterator[str]:
    node = console.node
    with tampering(console) as board:
        for what, defect, _ in _DEAD_RADIOS:
            boot_with(console, board, defect, what)
            before = console.read_settings(node)
            for role in (Role.NODE, Role.BASE):
                status = console.status(node, commands.configure(console.settings(node, role)))
                if status != Status.NO_RADIO:
                    yield f"{node} gives status {status} for role {role:d} when {what}"
                elif console.read_settings(node) != before:
                    yield f"{node} refuses role {role:d} when {what}, but takes the settings"


@_promise("wrong reset causes", "The reset cause of a hello is all four bits of RCSR.")
def _causes(console: Console) -> Iterator[str]:
    with tampering(console) as board:
        for cause in (ResetCause.SLEEP, ResetCause.GPIO, ResetCause.HARDWARE):
            found = boot(console, board, f"RCSR is {cause:d}", cause).reset_cause
            if found != cause:
                yield f"{console.node} gives the reset cause {found} when RCSR is {cause:d}"
