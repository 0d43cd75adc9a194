"""A lab's own command lines: words with {placeholders}, never passed to a shell."""

import re
import shlex
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import PurePath

from desync_hil.testbed.fields import suggest

_BRACES = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")
_QUOTED = re.compile(r"""'[^']*'|"(?:\\.|[^"\\])*"|\\.""")
_SHELLS = {"sh", "ash", "bash", "dash", "ksh", "zsh"}
_NEVER_SYNTAX = {"id", "state"}
_SHELL_EXAMPLE = """[sh, -c, 'tool "$1"', sh, '{%s}']"""


def split_command(value: object) -> object:
    """The words of a command typed as one string or as a list."""
    if isinstance(value, list | tuple) and not all(isinstance(word, str) for word in value):
        raise ValueError("every word must be text; in a list, quote words like '{id}'")
    if not isinstance(value, str):
        return value
    line = value.replace("\\\n", "").strip()
    try:
        words = shlex.split(line)
    except ValueError as error:
        raise ValueError(f"cannot be split into words ({error}); check its quotes") from None
    if syntax := re.search(r"[|&;<>`$\n]+", _QUOTED.sub("", line)):
        raise ValueError(
            f"{syntax[0]!r} needs a shell, and none is used; put the command in a script, "
            "or quote the word to pass it on as it is"
        )
    return words


def placeholders(words: Sequence[str]) -> set[str]:
    """Return the names that stand in braces in a command's words."""
    return {match[1] for word in words for match in _BRACES.finditer(word) if match[1] is not None}


def check_command(words: tuple[str, ...], known: Sequence[str]) -> tuple[str, ...]:
    """Return `words` if they can be run with the placeholders in `known` filled in."""
    if not words or not words[0].strip():
        raise ValueError("names no program; give the program and its arguments")
    if any("\0" in word for word in words):
        raise ValueError("holds a NUL character; remove it")
    if re.match(r"\w+=", words[0]):
        raise ValueError(f"{words[0]!r} is not a program; put 'env' before it to set a variable")
    if unknown := placeholders(words) - set(known):
        name = f"{{{min(unknown)}}}"
        advice = suggest(name, [f"{{{each}}}" for each in known])
        raise ValueError(f"unknown placeholder {name}; {advice} ({{{{ and }}}} are plain braces)")
    if unsafe := placeholders(_shell_scripts(words)) - _NEVER_SYNTAX:
        raise ValueError(
            f"{{{min(unsafe)}}} would become shell syntax inside the script; "
            f"pass it as an argument, like {_SHELL_EXAMPLE % min(unsafe)}"
        )
    return words


def fill(words: Sequence[str], values: Mapping[str, object]) -> list[str]:
    """Fill in a command's placeholders. No word is split, and values are not scanned again."""

    def substitute(match: re.Match[str]) -> str:
        return match[0][0] if match[1] is None else str(values[match[1]])

    return [_BRACES.sub(substitute, word) for word in words]


def _shell_scripts(words: Sequence[str]) -> list[str]:
    """The words that a shell named in the command gets through -c."""
    scripts, in_shell = [], False
    for word, following in pairwise(words):
        in_shell = in_shell or PurePath(word).name in _SHELLS
        if in_shell and re.fullmatch(r"-[a-z]*c[a-z]*", word):
            scripts.append(following)
            in_shell = False
        elif word != "-o" and not following.startswith("-"):
            in_shell = False  # a script file, and the options after it are its own
    return scripts
