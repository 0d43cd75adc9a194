"""Tells a test that pytest-timeout has ended from one that has failed."""

import contextlib
import traceback
from collections.abc import Iterator

import pytest

from desync_hil.errors import RackError


def is_time_limit(error: BaseException) -> bool:
    """Whether pytest-timeout raised this error. It has no exception of its own, but its signal
    handler calls pytest.fail().
    """
    if not isinstance(error, pytest.fail.Exception):
        return False
    modules = [
        frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)
    ]
    return modules[-2:-1] == ["pytest_timeout"]


@contextlib.contextmanager
def time_limit_as_error(work: object) -> Iterator[None]:
    try:
        yield
    except pytest.fail.Exception as timeout:
        if not is_time_limit(timeout):
            raise
        raise RackError(f"{work} was cut short, with no verdict: {timeout}") from None
