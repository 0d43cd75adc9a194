"""Runs the command in its arguments, and sees that nothing started by it stays behind.

This is a script. Its standard input is a pipe from the harness, which closes however the
harness ends. As a subreaper it inherits every orphan below it, even from another session.
It imports little, since a flash starts one for each mote.
"""

import ctypes
import os
import select
import signal
import sys

_PR_SET_CHILD_SUBREAPER = 36


def main(command: list[str]) -> int:
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    signals, bell = os.pipe()
    os.set_blocking(bell, False)
    signal.set_wakeup_fd(bell)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    try:
        child = os.posix_spawnp(
            command[0],
            command,
            os.environ,
            file_actions=[(os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0)],
            setsigdef=[signal.SIGPIPE, signal.SIGXFSZ],  # which Python ignores
        )
    except OSError as error:
        print(f"cannot run {command[0]}: {error.strerror}")
        return 127
    try:
        while 0 not in select.select([0, signals], [], [])[0]:
            if set(os.read(signals, 256)) != {signal.SIGCHLD}:
                break
            ended, status = os.waitpid(child, os.WNOHANG)
            if ended:
                code = os.waitstatus_to_exitcode(status)
                return code if code >= 0 else 128 - code
        return 128 + signal.SIGKILL
    finally:
        _kill_descendants()


def _kill_descendants() -> None:
    """Kill every descendant, a generation at a time, as the children of each become ours."""
    try:
        os.waitpid(-1, os.WNOHANG)
    except ChildProcessError:
        return
    while killed := [int(pid) for pid in os.listdir("/proc") if _kill_if_ours(pid)]:  # noqa: PTH208
        for pid in killed:
            os.waitpid(pid, 0)


def _kill_if_ours(pid: str) -> bool:
    if not pid.isdigit():
        return False
    try:
        with open(f"/proc/{pid}/stat", "rb") as stat:  # noqa: PTH123
            parent = int(stat.read().rpartition(b")")[2].split()[1])
        if parent == os.getpid():
            os.kill(int(pid), signal.SIGKILL)
            return True
    except (OSError, IndexError):  # it has ended, or sudo has made it root's
        pass
    return False


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
