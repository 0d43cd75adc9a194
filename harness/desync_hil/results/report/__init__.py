"""Runs as pages to read: self-contained HTML, and Markdown for a CI job's summary."""

from pathlib import Path

from desync_hil.errors import InputError
from desync_hil.results.report.files import REPORT
from desync_hil.results.run import Run
from desync_hil.results.summary import Summary


def finish_report(folder: Path, run: Run, summary: Summary) -> str:
    """Write a run's own report, and return a line that says where it is or why there is none.

    Nothing that goes wrong here may cost the run its verdict, so this raises no error.
    """
    path = folder / REPORT
    try:
        from desync_hil.results.report.page import write_report

        write_report(folder, run, summary)
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else repr(error)
        return f"no report: {cause}. `desync-hil report` can write it later"
    return f"report: {path}"
