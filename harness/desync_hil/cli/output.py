"""Standard output that takes any text in any encoding, and that may be closed at any time."""

import codecs
import contextlib
import io
import os
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TextIO, cast

from desync_hil.escape import escape

_CLOSED = 128 + signal.SIGPIPE  # as a shell reports a program that this signal ended
_SPELLED = {"α": "alpha", "σ": "sigma", "µ": "u", "±": "+/-", "×": "x", "–": "-", "−": "-"}
_SPELLED |= {"≤": "<=", "≥": ">=", "…": "...", "≈": "~"}


def guarded(command: Callable[[], int]) -> int:
    """Run a command that prints, and return its exit status."""
    codecs.register_error("desync_hil.spell", _spell)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="desync_hil.spell")
    try:
        try:
            return command()
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except BrokenPipeError:
        _discard(1, 2)
        return _CLOSED
    except OSError as error:
        try:
            print(end="", flush=True)  # which fails again if it was the output that failed
        except OSError:
            _discard(1)
            print(f"cannot write the output: {error.strerror}", file=sys.stderr)
            return 2
        raise


def output_path(text: str) -> Path:
    """The type of every option that names an output. As a Path, `./-` would look like `-`."""
    return Path("/dev/stdout" if text == "-" else text)


def print_file(text: str) -> None:
    """Print what is itself a file, such as YAML or JSON, and so is UTF-8 whatever the locale."""
    stream = sys.stdout.stream if isinstance(sys.stdout, _Escaping) else sys.stdout
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    print(text, end="", file=stream)


class _Escaping:
    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        self.stream.write(escape(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextlib.contextmanager
def escaping() -> Iterator[None]:
    """Meanwhile, no name that is printed can send a terminal a control character."""
    out, err = (stream and cast(TextIO, _Escaping(stream)) for stream in (sys.stdout, sys.stderr))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        yield


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end]
    return "".join(_SPELLED.get(char) or ascii(char)[1:-1] for char in text), error.end


def _discard(*descriptors: int) -> None:
    """Send this output to nowhere, or Python would try to write it again as it exits, and
    complain.
    """
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        for descriptor in descriptors:
            os.dup2(nowhere.fileno(), descriptor)
