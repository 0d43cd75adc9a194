"""Runs the command that --testbed-gdb prints, with a script in place of the user."""

import shlex
import subprocess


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
