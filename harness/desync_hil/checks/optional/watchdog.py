"""The extra `vigilance`: the watchdog works, and a chip or bus that hangs is noticed."""

from collections.abc import Iterator

from desync_hil.checks.support.booting import BUTTON_SECONDS, boot, boot_with, boots
from desync_hil.checks.support.case import Cases
from desync_hil.checks.support.console import Console, Unmet
from desync_hil.imote2 import Defect
from desync_hil.rack.capabilities import Capability
from desync_hil.wire import commands
from desync_hil.wire.messages import Extra, Fault, Heard, ResetCause, Status

CASES = Cases()

_WATCHDOG_SECONDS = 4


@CASES.add(
    "hangs that the watchdog did not end",
    "The watchdog must reset a mote within 4 s of its main loop's stopping, also after `set "
    "clock`, and the next hello must give reset cause 2.",
    cites=["E4"],
    needs=[Extra.VIGILANCE, Capability.FAULT_INJECTOR],
)
def _watchdog(console: Console) -> Iterator[str]:
    node = console.node
    with console.tampering() as board:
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
            cause = boots(console)[0].reset_cause
            if cause != ResetCause.WATCHDOG:
                yield f"{node} gives a watchdog reset the cause {cause}"


@CASES.add(
    "failed hardware not noticed",
    "Every wait on hardware must have a bound. A bus that hangs or fails even once at boot gives "
    "the fault bit of the chip behind it, and a radio that fails later gives status 5. An SPI port "
    "that has hung must be emptied, so that it works again when it can.",
    cites=["H1", "H2", "H3"],
    needs=[Extra.VIGILANCE, Capability.FAULT_INJECTOR],
)
def _notices(console: Console) -> Iterator[str]:
    node = console.node
    with console.tampering() as board:
        for what, defect, fault in (
            ("its I2C bus hangs", Defect.I2C_STUCK, Fault.PMIC),
            ("its SPI port hangs", Defect.SSP_STUCK, Fault.NO_RADIO),
        ):
            faults = boot_with(console, board, defect, what).faults
            if not faults & fault:
                yield f"{node} gives the fault bits {faults} when {what}"
        boot_with(console, board, Defect.NONE, "nothing is broken")
        for call in range(1, board.pmic_calls + 1):
            what = f"its PMIC misses I2C transfer {call}"
            board.set_defects(Defect.NONE, missed_call=call)
            if not boot(console, board, what).faults & Fault.PMIC:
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


@CASES.add(
    "presses lost to a failed transfer",
    "GPIO 1 stays low until the PMIC's events have been read, and no press gives an edge "
    "meanwhile. Read them again if a transfer fails, and keep what was read before, as reading "
    "clears them.",
    cites=["H1"],
    needs=[Extra.VIGILANCE, Extra.BUTTON, Capability.FAULT_INJECTOR],
)
def _button_recovers(console: Console) -> Iterator[str]:
    with console.tampering() as board:
        for call in range(1, 7):  # two for each register of events
            boot_with(console, board, Defect.NONE, "nothing is broken")
            board.set_defects(Defect.NONE, missed_call=board.pmic_calls + call)
            console.clear()
            board.press_button()
            if not console.wait(lambda: boots(console), _WATCHDOG_SECONDS, patient=False):
                yield f"{console.node} does not restart when a press's transfer {call} fails"
            board.set_defects(Defect.NONE)
            console.pause(0.5)
            console.clear()
            board.press_button()
            console.pause(BUTTON_SECONDS)
            if not boots(console):
                yield f"{console.node} no longer restarts once a press's transfer {call} has failed"


@CASES.add(
    "untrue logs while the SPI port hangs",
    "When a transfer to or from the radio fails, no fire counts as sent and no frame as heard. "
    "The trial goes on once the port works again. FIFOP gives no new edge while a frame is left "
    "unread, so look at its level too.",
    cites=["H3"],
    needs=[
        Extra.VIGILANCE,
        Capability.FAULT_INJECTOR,
        Capability.AIR_CONTROL,
        Capability.INSPECTOR,
    ],
)
def _hangs_in_a_trial(console: Console) -> Iterator[str]:
    node, other, period = console.node, console.other, 0.05
    with console.tampering() as board, console.lossless():
        console.set_up_nodes(node, other, period_us=round(period * 1e6))
        trial = console.mix(node, other)
        console.firings(node, trial, 2, period)
        console.clear()
        before = console.inspect(node).frames_sent
        board.set_defects(Defect.SSP_STUCK)
        console.do(other, commands.probe(1))
        console.pause(5)  # a slow build takes a second to give up one fire
        board.set_defects(Defect.NONE)
        firings = console.firings(node, trial, 8, period)
        # One more may have been on its way to the host.
        if sum(each.sent for each in firings) > console.inspect(node).frames_sent - before + 1:
            yield f"{node} logs fires as sent while its SPI port hangs"
        if len(console.sent(node, Heard)) > len(console.stamps(node, 1)):
            yield f"{node} passes on a frame that was never sent"
        if not any(each.sent and each.fires_heard for each in firings[-4:]):
            yield f"{node} does not send and hear again once its SPI port works"
