"""A stand-in rack in a process of its own, for tests.

    with stand_in(tmp_path, nodes=2, firmware=shipped_image().data) as rack:
        rack.path      # its testbed file
        rack.unplug(1)

`desync-hil emulate --help` describes the actions.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from desync_hil.cli.emulate import ask
from desync_hil.testbed import load_testbed
from needs import need

#: Seconds to wait for what is sure to come. Only a test that fails ever waits so long.
PATIENCE = 120
#: On the physical path a survey takes its minutes on the wall clock.
NO_SURVEY = "radio: {survey_s: 0}"


class StandInRack:
    def __init__(self, process, path, log):
        self.process = process
        self.path = path
        self.testbed = load_testbed(path)
        self.socket = Path(self.testbed.base.port).with_name("control")
        self._log = log

    def do(self, *words):
        return ask(self.socket, [str(word) for word in words])

    def log(self):
        return self._log.read_text()

    def status(self, mote):
        return self.do("status", mote)

    def port(self, mote):
        """The path that leads to this mote now; None while it is unplugged."""
        return self.status(mote)["port"]

    def jtag_connections(self, mote):
        return self.status(mote)["jtag_connections"]

    def flash_erases(self, mote):
        return self.status(mote)["flash_erases"]

    def read_flash(self, mote, address, length):
        return bytes.fromhex(self.do("read-flash", mote, address, length))

    def power(self, mote, on):
        self.do("power", mote, "on" if on else "off")

    def reset(self, mote):
        self.do("reset", mote)

    def unplug(self, mote):
        self.do("unplug", mote)

    def plug(self, mote, name=""):
        """Returns the port's path."""
        return self.do("plug", mote, name)

    def swap(self, mote, other):
        self.do("swap", mote, other)

    def mute(self, mote, on=True):
        self.do("mute", mote, "on" if on else "off")

    def inject(self, mote, data):
        self.do("inject", mote, data.hex())

    def damage_bytes(self, mote, kind, direction, count):
        """`kind` is drop, corrupt or repeat, and `direction` to-host or to-mote."""
        self.do(kind, mote, direction, "bytes", count)

    def damage_chunk(self, mote, kind, direction, nth=1):
        self.do(kind, mote, direction, "chunk", nth)

    def cut(self, sender, receiver):
        self.do("cut", sender, receiver)

    def mend(self, sender, receiver):
        self.do("mend", sender, receiver)

    def jtag(self, mote, condition):
        """`condition` is ok, asleep, dead or hang."""
        self.do("jtag", mote, condition)


@contextlib.contextmanager
def interruptible():
    """A shell's background job ignores SIGINT, and so would every program that a test starts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def shorten_resets(folder):
    """For testbed files in this folder, OpenOCD's board file loses its two seconds for a reset."""
    need("openocd")
    scripts = Path(shutil.which("openocd")).resolve().parents[1] / "share/openocd/scripts"
    board = "board/crossbow_tech_imote2.cfg"
    (folder / "board").mkdir(exist_ok=True)
    waits = "adapter srst delay 0\njtag_ntrst_delay 0\n"
    (folder / board).write_text((scripts / board).read_text() + waits)


def wait_until(condition, what, timeout=PATIENCE):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, f"no {what} within {timeout} s"
        time.sleep(0.01)


@contextlib.contextmanager
def stand_in(
    folder, testbed=None, *, nodes=2, spares=0, firmware=None, speed=1, seed=0, keys=NO_SURVEY
):
    """Serve `testbed` (a name or a path), or else base 0, nodes from 1 and then the spares.

    `firmware` is a file or an image's bytes. Without it the flash is blank. `keys` are further
    lines for the testbed file that is made up.
    """
    folder = Path(tempfile.mkdtemp(prefix="rack-", dir=folder))
    if testbed is None:
        roles = ["base"] + ["node"] * nodes + ["spare"] * spares
        motes = "".join(f"  - {{id: {id}, role: {role}}}\n" for id, role in enumerate(roles))
        testbed = folder / "bench.yaml"
        testbed.write_text(f"emulated: true\n{keys}\nmotes:\n{motes}")
    if isinstance(firmware, bytes):
        (folder / "firmware.bin").write_bytes(firmware)
        firmware = folder / "firmware.bin"
    output, log = folder / "stand-in.yaml", folder / "log"
    command = [sys.executable, "-m", "desync_hil", "emulate", os.fspath(testbed)]
    command += [f"--speed={speed}", f"--seed={seed}", f"--output={output}"]
    command += [f"--firmware={firmware}"] if firmware else []
    with log.open("wb") as sink:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sink, stderr=sink)
    try:
        wait_until(lambda: output.exists() or process.poll() is not None, "stand-in")
        assert process.poll() is None, f"the stand-in did not start:\n{log.read_text()}"
        yield StandInRack(process, output, log)
    finally:
        process.terminate()
        try:
            process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
    assert "Traceback" not in log.read_text(), log.read_text()
