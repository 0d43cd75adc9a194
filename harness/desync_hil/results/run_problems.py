"""What counts against a run as a whole, beyond its cells, checks and tests."""

from collections.abc import Iterator
from dataclasses import dataclass

from desync_hil.blame.table import HANGS_THAT_SPOIL_A_RUN
from desync_hil.plural import plural
from desync_hil.rack.events import Step, names
from desync_hil.results.run import Run
from desync_hil.results.verdict import Verdict

_RECOVERIES = (Step.RECOVERED, Step.REBOOT, Step.WATCHDOG_RESET, Step.QUARANTINE)
_INTERRUPTED = 2  # pytest's exit status


@dataclass(frozen=True)
class Problem:
    verdict: Verdict
    subject: str
    reason: str


def recoveries(run: Run) -> int:
    return sum(event.step in _RECOVERIES for event in run.events)


def _repeated_hangs(run: Run) -> Problem | None:
    """Return an error of the run if motes have hung more than once, on boards that may be faulty.

    One hang may be bad luck. More are not, even where every trial could be repeated.
    """
    counts = run.hangs().all
    if (
        counts.total() < HANGS_THAT_SPOIL_A_RUN
        or run.header.has_sound_boards
        or not run.tests.are_known
    ):
        return None
    boards = sorted(counts)
    reason = (
        f"{names(boards)} hung {counts.total()} times in this run, and either the firmware or a "
        "board is at fault. Start a new run with other boards under those ids: if they hang too, "
        "it is the firmware. --testbed-emulate may show where it hangs"
    )
    return Problem(Verdict.ERROR, "repeated hangs", reason)


def errors(run: Run) -> Iterator[Problem]:
    """Give what keeps a run from passing, though every test of its last session may have."""
    if found := _repeated_hangs(run):
        yield found
    for each in run.unsettled:
        reason = "it failed, and whose fault that is has not been settled. Use --testbed-resume"
        if each.seen:
            reason += f"\n  It showed as: {each.seen}"
        yield Problem(Verdict.ERROR, each.id, reason)
    if run.outdated:
        reason = (
            f"{plural(len(run.outdated), 'result')}, first {next(iter(run.outdated))}, passed by "
            "the wide limits of bad air that has since cleared. --testbed-resume judges them again"
        )
        yield Problem(Verdict.ERROR, "the air", reason)


def _unproven(run: Run) -> Iterator[Problem]:
    """What a pass would claim, though no selected test has looked at it."""
    if run.header.required and "protocol" not in run.planned:
        reason = "no selected test ran the check `protocol`, which looks for the required parts"
        yield Problem(Verdict.INCOMPLETE, "--testbed-require", reason)
    for old, new in run.images.doubts():
        reason = (
            f"a later session flashed {new}, which may have replaced it. Resume with all of the "
            "run's tests selected, or start a new run"
        )
        yield Problem(Verdict.INCOMPLETE, old, reason)


def problems(run: Run, is_explained: bool) -> Iterator[Problem]:
    """Yield all that counts against a run as a whole.

    `is_explained` says that a test's failure or error accounts for a bad exit status.
    """
    found = list(errors(run))
    yield from found
    yield from _unproven(run)
    ending = run.tests.ending
    if not run.tests.are_known:
        return
    if ending is None:
        reason = "it was killed, or is still running; --testbed-resume carries it on"
        yield Problem(Verdict.INCOMPLETE, "the session", reason)
    elif ending.exit_status == _INTERRUPTED:
        reason = "it was interrupted; --testbed-resume carries it on"
        yield Problem(Verdict.INCOMPLETE, "the session", reason)
    elif ending.exit_status and not (is_explained or found):
        reason = f"pytest ended with exit status {ending.exit_status}; its output says why"
        yield Problem(Verdict.ERROR, "the session", reason)
