"""A host with pseudo-terminals and a made-up USB tree, for the physical path."""

import contextlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import tty
from pathlib import Path

import pytest
import yaml

from desync_hil.cli import main
from desync_hil.rack.physical.backend import PhysicalBackend
from desync_hil.testbed import load_testbed
from serving import serve_until
from standin_rack import interruptible, shorten_resets


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("DESYNC_HIL_LOCK_DIR", str(tmp_path / "locks"))
    monkeypatch.setenv("DESYNC_HIL_BACKUP_DIR", str(tmp_path / "backups"))
    monkeypatch.setenv("DESYNC_HIL_USB_ROOT", str(tmp_path / "host"))


class Pty:
    """The mote's end of a serial line."""

    def __init__(self):
        self.fd, slave = os.openpty()
        tty.setraw(slave)
        self.path = os.ttyname(slave)
        os.close(slave)

    def send(self, data):
        os.write(self.fd, data)

    def receive(self, length):
        data = b""
        while len(data) < length:
            data += os.read(self.fd, length - len(data))
        return data

    def close(self):
        if self.fd is not None:
            os.close(self.fd)
            self.fd = None


class Host:
    """Ptys, a USB tree, testbed files and programs, all gone after the test."""

    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self._devices = folder / "host/sys/bus/usb/devices"

    def pty(self):
        return self.stack.enter_context(contextlib.closing(Pty()))

    def plug(self, path, serial=None, ttys=(), ids="0403:6010", product=None):
        """`ttys` has a name and the file behind it for each interface."""
        device, dev = self._devices / path, self.folder / "host/dev"
        dev.mkdir(parents=True, exist_ok=True)
        device.mkdir(parents=True)
        for interface, (name, target) in enumerate(ttys):
            (device / f"{path}:1.{interface}" / name).mkdir(parents=True)
            (dev / name).unlink(missing_ok=True)
            (dev / name).symlink_to(target)
        attributes = {"serial": serial, "idProduct": ids[5:], "idVendor": ids[:4]}
        for name, value in {"product": product, **attributes}.items():
            if value:
                (device / name).write_text(f"{value}\n")

    def unplug(self, path):
        shutil.rmtree(self._devices / path)

    def testbed(self, *motes, file="rack.yaml", **sections):
        """Each mote is a port or an entry. Ptys make up a rack of three."""
        entries = [
            mote if isinstance(mote, dict) and "port" in mote else {"port": mote} for mote in motes
        ]
        entries += [{"port": self.pty().path} for _ in range(3 - len(entries))]
        entries = [{"id": id, **entry} for id, entry in enumerate(entries)]
        entries[0]["role"] = "base"
        return self.write(
            file, {"name": "lab", "radio": {"survey_s": 0}, **sections, "motes": entries}
        )

    def write(self, file, data):
        path = self.folder / file
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(yaml.safe_dump(data))
        return path

    def quick(self, rack, **flasher):
        """A stand-in's testbed file, beside a board file without its two seconds for a reset."""
        shorten_resets(self.folder)
        data = rack.testbed.as_data()
        data["flasher"] |= flasher
        return self.write("quick.yaml", data)

    def open(self, path, wait=0):
        backend = PhysicalBackend(load_testbed(path), wait)
        return self.stack.enter_context(contextlib.closing(backend))

    def script(self, name, text):
        path = self.folder / name
        path.write_text(f"#!/bin/sh\n{text}\n")
        path.chmod(0o755)
        return path

    def uhubctl(self, hubs):
        """A testbed's power section, for hubs as fake_uhubctl.py describes them."""
        (self.folder / "hubs.json").write_text(json.dumps(hubs))
        fake = [sys.executable, "-IS", str(Path(__file__).with_name("fake_uhubctl.py"))]
        self.script("uhubctl", f'exec {shlex.join(fake)} "$@"')
        return {"kind": "uhubctl", "executable": "./uhubctl", "off_s": 0.01}

    def openocd(self, version):
        """First on the PATH. It notes its calls in `calls`, and finds no adapter."""
        said = 'invalid subcommand "serial OL0"' if version < "0.12" else "no device found"
        banner = f"echo Open On-Chip Debugger {version} >&2; [ $1 = --version ] && exit"
        calls = shlex.quote(str(self.folder / "calls"))
        self.script("openocd", f"{banner}\necho \"$*\" >>{calls}; echo 'Error: {said}'; exit 1")
        patch = self.stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("PATH", str(self.folder), prepend=os.pathsep)

    def start(self, *command, **options):
        process = self.stack.enter_context(subprocess.Popen(command, text=True, **options))
        self.stack.callback(process.kill)
        return process

    def python(self, code, *arguments):
        """A program that has got as far as printing a line, and ends when its input does."""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        code += "\nprint(flush=True); sys.stdin.read()"
        process = self.start(sys.executable, "-c", f"import sys\n{code}", *arguments, **pipes)
        assert process.stdout.readline()
        return process

    serve_until = staticmethod(serve_until)

    @staticmethod
    def is_running(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
        except (FileNotFoundError, ProcessLookupError):
            return False


@pytest.fixture
def run(capsys):
    """Runs desync-hil, and gives its status and all that it printed."""

    def run(*words):
        status = main([str(word) for word in words])
        return status, "".join(capsys.readouterr())

    return run


@pytest.fixture
def host(tmp_path):
    with interruptible(), contextlib.ExitStack() as stack:
        yield Host(tmp_path, stack)
