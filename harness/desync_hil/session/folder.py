"""The main process's hold on the results folder, from the first rack test to the verdict."""

import secrets
from pathlib import Path

import pytest

from desync_hil.results.folder import claim_folder, latest_run, next_order, withdraw_verdict
from desync_hil.results.journal import has_session, journals
from desync_hil.results.recorder import Recorder
from desync_hil.results.records import EndRecord
from desync_hil.results.report import finish_report
from desync_hil.results.run import Run, load_run
from desync_hil.results.summary import Summary, summarise, write_summary
from desync_hil.runner.options import Options
from desync_hil.session import header


def choose_seed(options: Options) -> int:
    """Return the seed that was asked for, or else that of the run to resume, or else a new one.

    This writes nothing. It raises InputError if the run to resume is another one than this.
    """
    folder = None
    if options.resume:
        folder = options.results or latest_run(options.name, options.start)
    earlier = _earlier(folder) if folder else Run()
    if options.seed is not None:
        seed = options.seed
    elif earlier.latest_header:
        seed = earlier.header.seed
    else:
        seed = secrets.randbelow(10**9)
    if earlier.latest_header:
        header.check_resumable(earlier.header, header.describe(options, seed))
        earlier.images.check_files()
    return seed


def begin_run(config: pytest.Config, options: Options, seed: int) -> Recorder:
    """Claim the folder, and start a session in it. Raises InputError or FatalRackError."""
    folder, lock = claim_folder(options.results, options.name, options.resume, options.start)
    config.add_cleanup(lock.release)
    earlier = _earlier(folder)
    number = earlier.header.number + 1 if earlier.latest_header else 1
    described = header.describe(options, seed, number)
    if earlier.latest_header:
        header.check_resumable(earlier.header, described)
        described = described.model_copy(update={"label": options.label or earlier.header.label})
    withdraw_verdict(folder)
    described = described.model_copy(update={"order": next_order(folder)})
    return Recorder(folder, None, earlier, described)


def end_run(recorder: Recorder, exit_status: int) -> tuple[Summary, str]:
    """End the journal and write the results, or raise FatalRackError if they cannot be stored.

    Return the summary, and a line about the report.
    """
    withdraw_verdict(recorder.folder)
    recorder.write(EndRecord(exit_status=int(exit_status)))
    run = load_run(recorder.folder)
    summary = summarise(run)
    write_summary(summary, recorder.folder)
    run.coverage.write_lcov(recorder.folder)
    return summary, finish_report(recorder.folder, run, summary)


def _earlier(folder: Path) -> Run:
    return load_run(folder) if any(map(has_session, journals(folder))) else Run()
