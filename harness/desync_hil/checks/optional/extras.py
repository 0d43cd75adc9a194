"""The optional promises that firmware makes in its answer to `extras`, other than `precision`."""

from collections.abc import Iterator

from desync_hil.analysis.measurement import Measurement
from desync_hil.checks.optional import bus_faults, main_loop_stall, watchdog
from desync_hil.checks.support import sender
from desync_hil.checks.support.booting import BUTTON_SECONDS, boot, boot_with, boots
from desync_hil.checks.support.case import Cases
from desync_hil.checks.support.console import Console, NotTried, Unmet, status_of
from desync_hil.checks.support.context import Context
from desync_hil.imote2 import Defect
from desync_hil.rack.capabilities import Capability
from desync_hil.wire import commands, framing
from desync_hil.wire.messages import Extra, Extras, Report, ResetCause, Status
from desync_hil.wire.settings import Role

_CASES = Cases()

_ALL_BUT_THE_BUTTON = 0x3FFFFE  # of the PMIC's events


@_CASES.add(
    "wrong answers to `extras`",
    "Firmware answers with its bits, and refuses an argument with status 2. Or it lacks the "
    "command, and answers with status 1.",
    cites=["E1"],
)
def _answers(console: Console) -> Iterator[str]:
    node, long = console.node, commands.EXTRAS._replace(arguments=b"\0")
    answer = console.ask({node: commands.EXTRAS})[node]
    if status_of(answer) == Status.UNKNOWN_COMMAND:
        raise NotTried("the firmware lacks this command, as it may")
    if not isinstance(answer, Extras):
        yield f"{node} answers `extras` with {answer}"
        return
    status = console.status(node, long)
    if status != Status.BAD_LENGTH:
        yield f"{node} gives status {status} for a long `extras`"


@_CASES.add(
    "precautions left out",
    "The emulated board works without this precaution, but a real one may not.",
    cites=["E6"],
    needs=[Extra.CARE, Capability.FAULT_INJECTOR, Capability.AIR_CONTROL, Capability.INSPECTOR],
)
def _careful(console: Console) -> Iterator[str]:
    """Overflow the radio's FIFO, and then ask the inspector which precautions were left out.

    This case comes before those that break a mote, in which no precaution can be kept.
    """
    node = console.node
    with console.tampering() as board, console.lossless():
        console.set_up({node: console.settings(node, Role.BASE)})
        board.hold_main_loop(0.1)
        sender.send(console, console.base, bytes(100), count=2)  # to overflow the FIFO
        console.pause(0.15)
        yield from console.context.sanitizer.precautions_left_out()


@_CASES.add(
    "faults in restarting by the button",
    "Each press of the button restarts the firmware once, with reset cause 0. The PMIC reports "
    "the press in bit 0 of its register 01. Registers 01 to 03 also report other events, and "
    "GPIO 1 is low until each one that is not masked has been read.",
    cites=["E3"],
    needs=[Extra.BUTTON, Capability.FAULT_INJECTOR],
)
def _button(console: Console) -> Iterator[str]:
    node = console.node
    with console.tampering() as board:
        board.set_power(False)
        board.set_power(True)
        board.press_button()  # as when the button switches the mote on
        console.pause(BUTTON_SECONDS)
        for events in (0, _ALL_BUT_THE_BUTTON, 0):
            console.set_up_nodes(node, period_us=50_000)
            console.firings(node, console.mix(node), 1, 0.05)
            if events:
                board.raise_pmic_events(events)
                console.pause(BUTTON_SECONDS)
                if boots(console):
                    raise Unmet(f"{node} restarted at events of its PMIC that were no press")
            board.press_button()
            console.pause(BUTTON_SECONDS)
            causes = [each.reset_cause for each in boots(console)]
            if causes != [0]:
                press = "a press that followed other events of the PMIC" if events else "a press"
                yield f"after {press}, {node} announced boots with the causes {causes}"
                continue
            source = console.packets(node)[-1].source
            if source != framing.BROADCAST:
                yield f"after a press, {node} still has the source {source}"
        console.set_up_nodes(node)
        console.probe(node, node, console.base)
        for cause in ResetCause:
            boot(console, board, f"RCSR is {cause:d}", cause)
            console.clear()
            board.press_button()
            console.pause(BUTTON_SECONDS)
            if any(each.reset_cause for each in boots(console)):
                yield f"{node} does not clear the reset cause {cause:d} for its next restart"


@_CASES.add(
    "restarts with no press",
    "The PMIC starts with no event masked, so any of them can give GPIO 1 an edge during the "
    "boot. Restart only if bit 0 of its register 01 is set.",
    cites=["E3"],
    needs=[Extra.BUTTON, Capability.FAULT_INJECTOR],
)
def _no_press(console: Console) -> Iterator[str]:
    """Raise the PMIC's other events after each of the boot's I2C transfers in turn."""
    with console.tampering() as board:
        boot(console, board, "it is reset")
        for call in range(1, board.pmic_calls + 1):
            console.clear()
            board.set_power(False)
            board.set_power(True)
            for _ in range(20_000):
                if board.pmic_calls >= call:
                    break
                console.pause(1e-4)
            board.raise_pmic_events(_ALL_BUT_THE_BUTTON)
            console.wait(lambda: boots(console), 2)
            console.pause(BUTTON_SECONDS)
            if not all(each.reset_cause for each in boots(console)):
                yield f"{console.node} restarts itself if events follow its I2C transfer {call}"
                return


@_CASES.add(
    "wrong lights",
    "Red shows a fault at boot. Blue is lit during a trial, and green from its first report on. "
    "They are on GPIO 103 (red), 104 (green) and 105 (blue), and a low pin lights its LED.",
    cites=["E2"],
    needs=[Extra.LIGHTS, Capability.FAULT_INJECTOR],
)
def _lights(console: Console) -> Iterator[str]:
    node, other = console.node, console.other

    def show(when: str, *wanted: str) -> Iterator[str]:
        console.pause(0.01)
        if board.leds != set(wanted):
            yield f"{node} shows {' and '.join(sorted(board.leds)) or 'no light'} {when}"

    with console.tampering() as board:
        for defect in (Defect.PMIC_MUTE, Defect.RADIO_MUTE, Defect.NONE):
            faults = boot_with(console, board, defect, "a chip is broken").faults
            lit = ["red"] if faults else []
            yield from show(f"after a boot with fault bits {faults}", *lit)
            console.do(node, commands.configure(console.settings(node, Role.OFF)))
            yield from show(f"once it is configured with fault bits {faults}", *lit)
        for thresholds in ((49_999, 0, 0, 0), (1, 0, 1, 49_999)):
            console.set_up_nodes(node, other, period_us=100_000, thresholds=thresholds)
            for _ in range(2):
                trial = console.mix(node, other)
                yield from show("at the start of a trial", "blue")
                console.expect(node, Report, trial, 1, 3)
                yield from show("after a report", "blue", "green")
        console.set_up_nodes(node)
        yield from show("after `configure`")


def check(context: Context) -> Iterator[Measurement]:
    cases = Cases([*_CASES, *watchdog.CASES, *bus_faults.CASES, *main_loop_stall.CASES])
    return cases.check_with_sender(context)
