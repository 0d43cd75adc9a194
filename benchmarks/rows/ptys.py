"""Sixteen serial lines: open, one exchange each, idle, close."""

import contextlib
import os
import select
import statistics
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path

from rows.common import Line, open_ptys, run_probe, write_testbed

COUNT = 16
ROUNDS = 3


@contextlib.contextmanager
def _answering(motes: Iterable[int]) -> Iterator[None]:
    # Edge-triggered, as a pty that nobody has open is always ready.
    poll, done = select.epoll(), threading.Event()
    for mote in motes:
        os.set_blocking(mote, False)
        poll.register(mote, select.EPOLLIN | select.EPOLLET)

    def answer() -> None:
        while not done.is_set():
            for mote, _ in poll.poll(0.2):
                with contextlib.suppress(OSError):
                    os.write(mote, b"pong\n" * os.read(mote, 4096).count(b"\n"))

    thread = threading.Thread(target=answer)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        poll.close()


def _run(folder: Path, is_ours: bool) -> dict[str, float]:
    with open_ptys(COUNT) as ptys, _answering(ptys):
        if is_ours:
            write_testbed(folder, list(ptys.values()))
            return run_probe(folder, "test_our_ptys", "-p", "desync_hil")
        options = ["--embedded-services=serial", f"--count={COUNT}", f"--root-logdir={folder}"]
        options += [f"--port={'|'.join(ptys.values())}"]
        return run_probe(folder, "test_their_ptys", "-p", "pytest_embedded", *options)


def measure(folder: Path) -> Iterator[Line]:
    rounds = [(_run(folder, True), _run(folder, False)) for _ in range(ROUNDS)]
    ours, peer = (
        {key: statistics.median(run[key] for run in runs) for key in runs[0]}
        for runs in zip(*rounds, strict=True)
    )
    faster = peer["test_seconds"] / ours["test_seconds"]
    yield Line(
        f"{COUNT} ptys: open, one exchange each, close",
        f"{1000 * ours['test_seconds']:.0f} ms",
        f"pytest-embedded-serial {1000 * peer['test_seconds']:.0f} ms",
        f"{faster:.0f}× faster",
        "≥ 10×",
        faster >= 10,
    )
    yield Line(
        "memory while they are open",
        f"{ours['mib']:.0f} MiB in {ours['processes']:.0f} process",
        f"{peer['mib']:.0f} MiB in {peer['processes']:.0f}",
        f"{peer['mib'] / ours['mib']:.1f}× less",
        "< 80 MiB",
        ours["mib"] < 80,
    )
    yield Line(
        "share of a core while they idle",
        f"{ours['idle']:.3%}",
        f"{peer['idle']:.1%}",
        f"{peer['idle'] / ours['idle']:.0f}× less",
        "< 0.5%",
        ours["idle"] < 0.005,
    )
