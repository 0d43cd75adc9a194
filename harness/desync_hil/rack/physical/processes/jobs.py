"""Running other programs side by side, with a time limit, while the links stay served."""

import contextlib
import os
import select
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from desync_hil.errors import RackError
from desync_hil.rack.physical.links.links import Links

_KEEPER = [sys.executable, "-I", "-S", str(Path(__file__).with_name("keeper.py"))]
_KEPT = 32768  # bytes from each end of a program's output
_DYING_SECONDS = 5
# Debian puts uhubctl there, off the PATH of an ordinary user and of cron.
_ADMINISTRATORS = ("/usr/local/sbin", "/usr/sbin", "/sbin")


class Outcome(NamedTuple):
    status: int | None  # None if it ran out of time
    output: str

    def problem(self, program: str, seconds: float) -> str | None:
        if self.status == 0:
            return None
        lines = [line.strip() for line in self.output.splitlines() if line.strip()]
        said = f": {' / '.join(lines[-3:])[-300:]}" if lines else ""
        if self.status is None:
            return f"{program} hung, and was killed after {seconds:g} s{said}"
        return f"{program} ended with status {self.status}{said}"


def locate(program: str, folder: Path) -> str:
    """Return a program's absolute path, or raise RackError. A relative path starts in `folder`."""
    path = os.path.expanduser(program)  # noqa: PTH111 (Path's method raises on unknown users)
    folders = os.pathsep.join([*os.get_exec_path(), *_ADMINISTRATORS])
    if found := shutil.which(folder / path if "/" in path else path, path=folders):
        return str(Path(found).absolute())
    where = f"in {folder}" if "/" in path and path[0] != "/" else "on this host"
    raise RackError(
        f"there is no program {program} {where}; install it, or correct the testbed file"
    )


class Jobs:
    def __init__(self, links: Links, folder: Path) -> None:
        """Have programs run in `folder`, so that relative paths start there."""
        self._links = links
        self._folder = folder

    def locate(self, program: str) -> str:
        """Return a program's absolute path, or raise RackError if there is no such program."""
        return locate(program, self._folder)

    def run(self, commands: Mapping[int, Sequence[str]], seconds: float) -> dict[int, Outcome]:
        """Run commands side by side for `seconds` at most. None of them outlasts the call.

        Raise RackError if they cannot be started.
        """
        jobs: dict[int, _Job] = {}
        try:
            for key, (program, *arguments) in commands.items():
                jobs[key] = _Job([self.locate(program), *arguments], self._folder, self._links)
            until = time.monotonic() + seconds
            while not all(job.ended for job in jobs.values()) and time.monotonic() < until:
                self._links.serve(until)
            # A host that was held up has yet to see the end of those that finished in time.
            while any(job.has_exited and not job.ended for job in jobs.values()):
                self._links.serve(0)
        finally:
            for job in jobs.values():
                job.stop()
            outcomes = {key: job.outcome() for key, job in jobs.items()}
        return outcomes


class _Job:
    def __init__(self, command: list[str], folder: Path, links: Links) -> None:
        self.ended = False
        self._links = links
        self._output = bytearray()
        try:
            # In a session of its own, the keeper survives a kill of our whole process group.
            self._keeper = subprocess.Popen(
                [*_KEEPER, *command],
                cwd=folder,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        except OSError as error:
            raise RackError(f"cannot start {command[0]}: {error}") from None
        assert self._keeper.stdin
        assert self._keeper.stdout
        self._pipes = self._keeper.stdin, self._keeper.stdout
        self._fd = self._keeper.stdout.fileno()
        links.watch(self._fd, self._read)

    @property
    def has_exited(self) -> bool:
        """Whether nothing can write to the job's output any more, so that what is left
        has an end.
        """
        poll = select.poll()
        poll.register(self._fd, select.POLLHUP)
        return bool(poll.poll(0))

    def stop(self) -> None:
        self._links.unwatch(self._fd)
        for pipe in self._pipes:
            pipe.close()

    def outcome(self) -> Outcome:
        with contextlib.suppress(subprocess.TimeoutExpired):  # stuck in a USB driver, say
            self._keeper.wait(_DYING_SECONDS)
        status = self._keeper.returncode if self.ended else None
        return Outcome(status, self._output.decode(errors="replace"))

    def _read(self) -> None:
        if data := os.read(self._fd, _KEPT):
            self._output += data
            del self._output[_KEPT:-_KEPT]
        else:
            self.ended = True
            self._links.unwatch(self._fd)
