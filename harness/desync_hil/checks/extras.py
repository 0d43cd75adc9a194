"""The optional promises that firmware makes in its answer to `extras`."""

from collections.abc import Iterator
from functools import partial

from desync_hil.checks import backlog, mishaps, vigilance
from desync_hil.checks.support import sender
from desync_hil.checks.support.console import Console, Unmet, status_of
from desync_hil.checks.support.defects import boot, boot_with, boots, tampering
from desync_hil.checks.support.optional import require_extra
from desync_hil.checks.support.promises import NotTried, Promises, lossless, with_a_sender
from desync_hil.emulator import Defect
from desync_hil.wire import commands, framing
from desync_hil.wire.messages import Extra, Extras, Report, ResetCause, Status
from desync_hil.wire.settings import Role

_PROMISES = Promises()
_promise = _PROMISES.named

_ALL_BUT_THE_BUTTON = 0x3FFFFE  # of the PMIC's events


@_promise(
    "wrong answers to `extras`",
    "Firmware answers with its bits, and refuses an argument with status 2. Or it lacks the "
    "command, and answers with status 1.",
)
def _answers(console: Console) -> Iterator[str]:
    node, long = console.node, commands.EXTRAS._replace(arguments=b"\0")
    answer = console.ask({node: commands.EXTRAS})[node]
    if status_of(answer) == Status.UNKNOWN_COMMAND:
        raise NotTried("the firmware lacks this command, as it may")
    if not isinstance(answer, Extras):
        yield f"{node} answers `extras` with {answer}"
    elif (status := console.status(node, long)) != Status.BAD_LENGTH:
        yield f"{node} gives status {status} for a long `extras`"


@_promise(
    "precautions left out",
    "The emulated board works without this precaution, but a real one may not.",
)
def _careful(console: Console) -> Iterator[str]:
    """It comes before the exchanges that break a mote, in which no precaution can be kept."""
    node = console.node
    require_extra(console, Extra.CARE)
    with tampering(console) as board, lossless(console):
        console.set_up({node: console.settings(node, Role.BASE)})
        board.hold_main_loop(0.1)
        sender.send(console, console.base, bytes(100), count=2)  # to overflow the FIFO
        console.pause(0.15)
        yield from console.context.inside.precautions_left_out()


@_promise(
    "faults in restarting by the button",
    "Each press of the button restarts the firmware once, with reset cause 0. The PMIC reports "
    "the press in bit 0 of its register 01. Registers 01 to 03 also report other events, and "
    "GPIO 1 is low until each one that is not masked has been read.",
)
def _button(console: Console) -> Iterator[str]:
    node = console.node
    require_extra(console, Extra.BUTTON)
    with tampering(console) as board:
        board.set_power(False)
        board.set_power(True)
        board.press_button()  # as when the button switches the mote on
        console.pause(0.5)
        for events in (0, _ALL_BUT_THE_BUTTON, 0):
            console.set_up_nodes(node, period_us=50_000)
            console.firings(node, console.mix(node), 1, 0.05)
            if events:
                board.raise_pmic_events(events)
                console.pause(0.5)
                if boots(console):
                    raise Unmet(f"{node} restarted at events of its PMIC that were no press")
            board.press_button()
            console.pause(0.5)
            if (causes := [each.reset_cause for each in boots(console)]) != [0]:
                press = "a press that followed other events of the PMIC" if events else "a press"
                yield f"after {press}, {node} announced boots with the causes {causes}"
            elif (source := console.packets(node)[-1].source) != framing.BROADCAST:
                yield f"after a press, {node} still has the source {source}"
        console.set_up_nodes(node)
        console.probe(node, node, console.base)
        for cause in ResetCause:
            boot(console, board, f"RCSR is {cause:d}", cause)
            console.clear()
            board.press_button()
            console.pause(0.5)
            if any(each.reset_cause for each in boots(console)):
                yield f"{node} does not clear the reset cause {cause:d} for its next restart"


@_promise(
    "restarts with no press",
    "The PMIC starts with no event masked, so any of them can give GPIO 1 an edge during the "
    "boot. Restart only if bit 0 of its register 01 is set.",
)
def _no_press(console: Console) -> Iterator[str]:
    """The events come after each of the boot's I2C transfers in turn."""
    require_extra(console, Extra.BUTTON)
    with tampering(console) as board:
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
            console.pause(0.5)
            if not all(each.reset_cause for each in boots(console)):
                yield f"{console.node} restarts itself if events follow its I2C transfer {call}"
                return


@_promise(
    "wrong lights",
    "Red shows a fault at boot. Blue is lit during a trial, and green from its first report on. "
    "They are on GPIO 103 (red), 104 (green) and 105 (blue), and a low pin lights its LED.",
)
def _lights(console: Console) -> Iterator[str]:
    node, other = console.node, console.other
    require_extra(console, Extra.LIGHTS)

    def show(when: str, *wanted: str) -> Iterator[str]:
        console.pause(0.01)
        if board.leds != set(wanted):
            yield f"{node} shows {' and '.join(sorted(board.leds)) or 'no light'} {when}"

    with tampering(console) as board:
        for defect in (Defect.PMIC_MUTE, Defect.RADIO_MUTE, Defect.NONE):
            faults = boot_with(console, board, defect, "a chip is broken").faults
            lit = ["red"] * bool(faults)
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


check = partial(
    with_a_sender, Promises([*_PROMISES, *vigilance.PROMISES, *mishaps.PROMISES, *backlog.PROMISES])
)
