"""The optional promises that firmware makes in its answer to `extras`."""

from collections.abc import Iterator
from functools import partial

from desync_hil.checks import backlog
from desync_hil.checks.support.console import Console, Unmet, status_of
from desync_hil.checks.support.defects import boot_with, boots, tampering
from desync_hil.checks.support.optional import has_extra, require_extra
from desync_hil.checks.support.promises import NotTried, Promises, lossless, with_a_sender
from desync_hil.emulator import Defect
from desync_hil.wire import commands, framing
from desync_hil.wire.messages import (
    Extra,
    Extras,
    Fault,
    Heard,
    Report,
    ResetCause,
    Status,
)
from desync_hil.wire.settings import Role

_PROMISES = Promises()
_promise = _PROMISES.named

_WATCHDOG_SECONDS = 4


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
    "faults in restarting by the button",
    "Each press of the button restarts the firmware once, with reset cause 0. The PMIC reports "
    "the press in bit 0 of its register 01. Registers 01 to 03 also report other events, and "
    "GPIO 1 is low until each one that is not masked has been read.",
)
def _button(console: Console) -> Iterator[str]:
    node, all_but_the_button = console.node, 0x3FFFFE  # of the PMIC's events
    require_extra(console, Extra.BUTTON)
    with tampering(console) as board:
        board.set_power(False)
        board.set_power(True)
        board.press_button()  # as when the button switches the mote on
        console.pause(0.5)
        for events in (0, all_but_the_button, 0):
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


@_promise(
    "hangs that the watchdog did not end",
    "The watchdog must reset a mote within 4 s of its main loop's stopping, also after `set "
    "clock`, and the next hello must give reset cause 2.",
)
def _watchdog(console: Console) -> Iterator[str]:
    node = console.node
    require_extra(console, Extra.VIGILANCE)
    with tampering(console) as board:
        console.reset(node)
        for when, wait, reading in (
            ("just after a boot", 0, None),
            ("7 s after a boot", 7, None),
            ("after `set clock`", 0, 0x4000_0000),
        ):
            console.clear()
            console.pause(wait)
            if reading:
                console.do(node, commands.set_clock(reading))
            if boots(console):
                raise Unmet(f"{node} rebooted while its main loop ran")
            board.hold_main_loop(2 * _WATCHDOG_SECONDS)
            for _ in range(2 * _WATCHDOG_SECONDS + 1):
                console.write(node, b"\x7e")  # interrupts go on, and must not feed the watchdog
                if console.wait(lambda: boots(console), 0.5, patient=False):
                    break
            else:
                raise Unmet(f"{node} was not reset when its main loop stopped {when}")
            if (cause := boots(console)[0].reset_cause) != ResetCause.WATCHDOG:
                yield f"{node} gives a watchdog reset the cause {cause}"
        if has_extra(console, Extra.BUTTON):
            console.clear()
            board.press_button()
            console.pause(0.5)
            if any(each.reset_cause for each in boots(console)):
                yield f"{node} still gives the watchdog as the cause of its next restart"


@_promise(
    "failed hardware not noticed",
    "Every wait on hardware must have a bound. A bus that hangs or fails even once at boot gives "
    "the fault bit of the chip behind it, and a radio that fails later gives status 5. An SPI port "
    "that has hung must be emptied, so that it works again when it can.",
)
def _notices(console: Console) -> Iterator[str]:
    node = console.node
    require_extra(console, Extra.VIGILANCE)
    with tampering(console) as board:
        for what, defect, fault in (
            ("its I2C bus hangs", Defect.I2C_STUCK, Fault.PMIC),
            ("its SPI port hangs", Defect.SSP_STUCK, Fault.NO_RADIO),
        ):
            if not (faults := boot_with(console, board, defect, what).faults) & fault:
                yield f"{node} gives the fault bits {faults} when {what}"
        boot_with(console, board, Defect.NONE, "nothing is broken")
        for call in range(1, board.pmic_calls + 1):
            what = f"its PMIC misses I2C transfer {call}"
            if not boot_with(console, board, Defect.NONE, what, call).faults & Fault.PMIC:
                yield f"{node} gives no fault bit when {what}"
        for what, defect in (
            ("its radio has stopped answering", Defect.RADIO_MUTE),
            ("its radio's crystal has stopped", Defect.CRYSTAL_DEAD),
            ("its SPI port has hung", Defect.SSP_STUCK),
        ):
            boot_with(console, board, Defect.NONE, "nothing is broken")
            board.set_defects(defect)
            status = console.status(node, commands.configure(console.settings(node)))
            if status != Status.NO_RADIO:
                yield f"{node} answers `configure` with status {status} when {what}"
        board.set_defects(Defect.NONE)
        if console.status(node, commands.configure(console.settings(node))):
            raise Unmet(f"{node} cannot be configured once its SPI port works again")
        console.set_up_nodes(node)
        console.probe(node, node, console.base)


@_promise(
    "buttons left dead by a failed transfer",
    "GPIO 1 stays low until the PMIC's events have been read, and no press gives an edge "
    "meanwhile. Read them again if a transfer fails.",
)
def _button_recovers(console: Console) -> Iterator[str]:
    require_extra(console, Extra.VIGILANCE)
    require_extra(console, Extra.BUTTON)
    with tampering(console) as board:
        for call in range(1, 7):  # two for each register of events
            boot_with(console, board, Defect.NONE, "nothing is broken")
            board.set_defects(Defect.NONE, board.pmic_calls + call)
            board.press_button()
            console.pause(_WATCHDOG_SECONDS)
            console.clear()
            board.press_button()
            console.pause(0.5)
            if not boots(console):
                yield f"{console.node} no longer restarts once a press's transfer {call} has failed"


@_promise(
    "untrue logs while the SPI port hangs",
    "When a transfer to or from the radio fails, no fire counts as sent and no frame as heard. "
    "The trial goes on once the port works again.",
)
def _hangs_in_a_trial(console: Console) -> Iterator[str]:
    node, other, period = console.node, console.other, 0.05
    require_extra(console, Extra.VIGILANCE)
    with tampering(console) as board, lossless(console):
        console.set_up_nodes(node, other, period_us=round(period * 1e6))
        trial = console.mix(node, other)
        console.firings(node, trial, 2, period)
        console.clear()
        before = board.observations().frames_sent
        board.set_defects(Defect.SSP_STUCK)
        console.do(other, commands.probe(1))
        console.pause(5)  # a slow build takes a second to give up one fire
        board.set_defects(Defect.NONE)
        firings = console.firings(node, trial, 8, period)
        # One more may have been on its way to the host.
        if sum(each.sent for each in firings) > board.observations().frames_sent - before + 1:
            yield f"{node} logs fires as sent while its SPI port hangs"
        if len(console.sent(node, Heard)) > len(console.stamps(node, 1)):
            yield f"{node} passes on a frame that was never sent"
        if not any(each.sent and each.fires_heard for each in firings[-4:]):
            yield f"{node} does not send and hear again once its SPI port works"


check = partial(with_a_sender, Promises([*_PROMISES, *backlog.PROMISES]))
