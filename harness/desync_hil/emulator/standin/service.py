"""A stand-in's life: its folder, the testbed file that leads to it, and its end."""

import contextlib
import logging
import os
import signal
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from desync_hil.emulator.standin.actions import Actions
from desync_hil.emulator.standin.control import Control
from desync_hil.emulator.standin.rack import StandIn
from desync_hil.errors import InputError, RackError
from desync_hil.testbed import CommandPower, Jtag, OpenOcdFlasher, Testbed, dump_testbed

SUFFIX = "-stand-in"

_log = logging.getLogger(__name__)
_HEADING = "# A stand-in rack of emulated motes, served by desync-hil emulate while it runs.\n"


def serve(
    testbed: Testbed,
    images: Mapping[int, bytes],
    *,
    seed: int,
    speed: float,
    output: Path | Callable[[str], None] | None,
    client: Sequence[str],
) -> None:
    """Serve until a signal. `client` is a command that takes the control socket and an action.

    The testbed file goes to `output`, or else beside the ports. A function is given a copy of it.
    """
    for name, cure in ((tempfile.gettempdir(), "set TMPDIR to"), (client[0], "install it in")):
        if not name.isprintable():
            raise InputError(
                f"the stand-in's testbed file cannot name {name!a}; {cure} a plainer folder"
            )
    with contextlib.ExitStack() as stack:
        stopped = stack.enter_context(_stop_on_signals())
        try:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="stand-in-")))
            rack = stack.enter_context(contextlib.closing(StandIn(testbed, folder, seed, speed)))
            rack.open(images)
            socket = folder / "control"
            stack.callback(Control(socket, rack.selector, Actions(rack).perform).close)
        except OSError as error:
            raise RackError(
                f"cannot create the stand-in's ports under {tempfile.gettempdir()}: {error}"
            ) from None
        path = output if isinstance(output, Path) else folder / "testbed.yaml"
        described = _describe(testbed, rack, [*client, str(socket)])
        text = _HEADING + dump_testbed(described)
        stack.enter_context(_published(path, text))
        if callable(output):
            output(text)
        _log.info("%s is ready: %d motes at %g× real time", described.name, len(rack.cables), speed)
        _log.info("testbed file: %s", path)
        _log.info("control socket: %s", socket)
        rack.serve(stopped)


@contextlib.contextmanager
def _stop_on_signals() -> Iterator[Callable[[], bool]]:
    """Yield a function that says whether a signal has asked the stand-in to stop.

    The handlers raise nothing, as that could strike inside the emulator or the clean-up.
    """
    caught: list[int] = []
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, lambda n, _: caught.append(n)) for number in numbers}
    try:
        yield lambda: bool(caught)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _describe(testbed: Testbed, rack: StandIn, control: Sequence[str]) -> Testbed:
    flasher = testbed.flasher if isinstance(testbed.flasher, OpenOcdFlasher) else OpenOcdFlasher()
    literal = [word.replace("{", "{{").replace("}", "}}") for word in control]
    motes = [
        mote.model_copy(
            update={
                "port": str(rack.cables[mote.id].link),
                "jtag": Jtag(remote_bitbang=rack.adapters[mote.id].address),
                "power": None,
            }
        )
        for mote in testbed.motes
    ]
    return testbed.model_copy(
        update={
            "name": testbed.name.removesuffix(SUFFIX) + SUFFIX,
            "emulated": False,
            "stand_in": True,
            "flasher": flasher.model_copy(update={"interface": None}),
            "power": CommandPower(command=(*literal, "power", "{id}", "{state}"), off_s=0.1),
            "motes": tuple(motes),
        }
    )


@contextlib.contextmanager
def _published(path: Path, text: str) -> Iterator[None]:
    """Keep a file in place for as long as the context lasts.

    It appears whole, and is removed at the end unless it has been replaced since.
    """
    unfinished = path.parent / f".{path.name}.{os.getpid()}"
    try:
        if path.exists() and not (path.is_file() and _starts_with(path, _HEADING)):
            raise InputError(f"{path} exists and is no stand-in's file; choose another --output")
        unfinished.write_text(text, encoding="utf-8")
        unfinished.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            unfinished.unlink()
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            if _starts_with(path, text):
                path.unlink()


def _starts_with(path: Path, text: str) -> bool:
    wanted = text.encode()
    with path.open("rb") as file:
        return file.read(len(wanted)) == wanted
