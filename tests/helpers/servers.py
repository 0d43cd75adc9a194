"""Real ser2net and labgrid, on loopback only, and runs that use them."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import sys
import tty
from pathlib import Path

import yaml

from checkout import ROOT
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.physical.backend import PhysicalBackend
from desync_hil.testbed import load_testbed
from standin_rack import NO_SURVEY, stand_in, wait_until

PEERS = ROOT / ".venv/peers/bin"  # made by `make test`
SER2NET = "/usr/sbin/ser2net"
CELLS = "-k", "test_convergence", "--testbed-seed=1", "--testbed-nodes=4", "--testbed-alpha=0.75"
CELLS += ("--testbed-threshold=0.02",)

# labgrid's exporter has ser2net listen on every address, and has no option against it.
_LOOPBACK_SER2NET = f"""#!{sys.executable} -IS
import os, re, sys
words = [re.sub(r",tcp,(\\d+)$", r",tcp,127.0.0.1,\\1", word) for word in sys.argv[1:]]
if words != ["-v"] and words == sys.argv[1:]:
    sys.exit(f"cannot keep this ser2net on loopback: {{words}}")
os.execv({SER2NET!r}, [{SER2NET!r}, *words])
"""


def listeners(pid):
    """The addresses at which a process and its children take connections or datagrams."""
    pids = [pid, *Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
    owned = set()
    for fd in (fd for each in pids for fd in Path(f"/proc/{each}/fd").iterdir()):
        with contextlib.suppress(FileNotFoundError):
            owned.add(str(fd.readlink()))
    found = []
    for table in filter(Path.exists, map(Path("/proc/net").joinpath, _TABLES)):
        for row in map(str.split, table.read_text().splitlines()[1:]):
            if row[3] == _TABLES[table.name] and f"socket:[{row[9]}]" in owned:
                found.append(_LOOPBACK.get(row[1].split(":")[0], row[1]))
    return found


_TABLES = {"tcp": "0A", "tcp6": "0A", "udp": "07", "udp6": "07"}
_LOOPBACK = dict.fromkeys(["0100007F", "0000000000000000FFFF00000100007F"], "127.0.0.1")


class Site:
    """Programs, ports and files that are gone after the test."""

    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack

    def start(self, *command, log=None, **options):
        output = self.stack.enter_context(log.open("w")) if log else subprocess.PIPE
        options = {"cwd": self.folder, "stdin": subprocess.DEVNULL, **options}
        process = subprocess.Popen(
            command, stdout=output, stderr=subprocess.STDOUT, text=True, process_group=0, **options
        )
        self.stack.enter_context(process)
        self.stack.callback(self.kill, process)
        return process

    @staticmethod
    def kill(process):
        if process.returncode is None:
            os.killpg(process.pid, 9)
            process.wait()

    def port(self):
        """One that refuses connections, and that nothing else takes before a server of ours."""
        holder = self.stack.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return holder.getsockname()[1]

    def pty(self):
        """The mote's end, and the path of the host's."""
        mote, host = os.openpty()
        tty.setraw(host)
        for fd in (mote, host):
            self.stack.callback(os.close, fd)
        return mote, os.ttyname(host)

    def script(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.chmod(0o755)
        return path

    def testbed(self, ports, **sections):
        """Local ptys make up a rack of three."""
        ports = [*ports, *(self.pty()[1] for _ in range(3 - len(ports)))]
        motes = [{"id": id, "port": port} for id, port in enumerate(ports)]
        motes[0]["role"] = "base"
        path = self.folder / "lab.yaml"
        path.write_text(yaml.safe_dump({"radio": {"survey_s": 0}, **sections, "motes": motes}))
        return path

    def open(self, path, wait=0):
        backend = PhysicalBackend(load_testbed(path), wait)
        return self.stack.enter_context(contextlib.closing(backend))

    def ser2net(self, lines):
        """`lines` has a TCP port, a tty and whether it speaks RFC 2217, for each."""
        config = self.folder / "ser2net.yaml"
        config.write_text(
            "".join(
                f"connection: &line{port}\n"
                f"  accepter: {'telnet(rfc2217),' * is_telnet}tcp,127.0.0.1,{port}\n"
                f"  connector: serialdev(nouucplock),{path},115200n81,local\n"
                for port, path, is_telnet in lines
            )
        )
        process = self.start(SER2NET, "-n", "-c", config, log=self.folder / "ser2net.log")
        wait_until(lambda: listeners(process.pid) == ["127.0.0.1"] * len(lines), "ser2net")
        return process


class Labgrid:
    """A coordinator with a place for each group, and an exporter of those groups."""

    def __init__(self, site, groups):
        self.site = site
        self.folder = site.folder / "labgrid"
        site.script("labgrid/bin/ser2net", _LOOPBACK_SER2NET)
        matches = {name: [{"exporter": "shelf", "group": name, "cls": "*"}] for name in groups}
        places = {name: {"matches": each} for name, each in matches.items()}
        (self.folder / "places.yaml").write_text(yaml.safe_dump(places))
        (self.folder / "exports.yaml").write_text(yaml.safe_dump(groups))
        self.address = f"127.0.0.1:{site.port()}"
        self.section = {"coordinator": self.address, "python": str(PEERS / "python")}
        self.coordinator = self._serve("coordinator", "listening on", "-l", self.address)
        assert listeners(self.coordinator.pid) == ["127.0.0.1"]
        self.start_exporter()

    def start_exporter(self):
        path = str(self.folder / "bin")
        assert shutil.which("ser2net", path=path), "it would fall back on the system's"
        options = "-c", self.address, "-n", "shelf", "--hostname", "127.0.0.1", "exports.yaml"
        self.exporter = self._serve("exporter", "creating poll task", *options, PATH=path)

    def _serve(self, name, sign, *options, **env):
        log = self.folder / f"{name}.log"
        command = PEERS / f"labgrid-{name}", *options
        process = self.site.start(*command, log=log, cwd=self.folder, env=os.environ | env)
        wait_until(lambda: sign in log.read_text() or process.poll() is not None, name)
        assert process.poll() is None, log.read_text()
        return process

    def client(self, *words, user="ada"):
        command = PEERS / "labgrid-client", "-x", self.address, *words
        env = os.environ | {"LG_USERNAME": user}
        return subprocess.run(command, env=env, capture_output=True, text=True, check=True).stdout

    def holders(self):
        """By the coordinator's own account."""
        log, held = (self.folder / "coordinator.log").read_text(), {}
        for place, holder in re.findall(r"^(.+): place (?:acquired by (.+)|released)$", log, re.M):
            held[place] = holder
        return {place: holder for place, holder in held.items() if holder}


def lossless_rack(folder):
    """Flashed, and with no lost radio frame, so that a few trials are sure to pass."""
    keys = f"emulator: {{frame_loss: 0}}\n{NO_SURVEY}"
    return stand_in(folder, nodes=4, firmware=shipped_image().data, speed=40, keys=keys)


def await_journal(suite, process, text):
    def is_there():
        assert process.poll() is None, process.stdout.read()
        return any(text in file.read_text() for file in suite.folder.glob("out/*.jsonl"))

    wait_until(is_there, text)
