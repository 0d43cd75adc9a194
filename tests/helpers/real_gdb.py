"""Runs the command that --testbed-gdb prints, with a script in place of the user."""

import contextlib
import re
import shlex
import subprocess


@contextlib.contextmanager
def waiting(command, **popen):
    """pytest once it waits for gdb, and what it has printed up to the command to attach."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **popen) as process:
        try:
            printed = ""
            while "gdb-multiarch" not in printed:
                printed += (line := process.stdout.readline())
                assert line, printed
            yield process, printed
        finally:
            process.kill()


def attach(invitation, commands, folder=None):
    """A command that fails does not stop the others, as at the prompt."""
    words = shlex.split(invitation.splitlines()[-1])
    words += ["-nx", "-batch", *(word for command in commands for word in ("-ex", command))]
    return subprocess.Popen(
        words,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(gdb):
    """What it has printed."""
    try:
        return gdb.communicate(timeout=120)[0]
    finally:
        gdb.kill()


def in_order(output, *patterns):
    at = 0
    for pattern in patterns:
        found = re.compile(pattern).search(output, at)
        assert found, f"{pattern}\n{output}"
        at = found.end()
