"""Small mechanical changes to C source, found with no knowledge of what the code is for."""

import random
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

_NOT_CODE = re.compile(r'/\*.*?\*/|//[^\n]*|"[^"\n]*"|^#(?!define)[^\n]*', re.DOTALL | re.MULTILINE)
_TOKEN = re.compile(r"\w+|->|<<=?|>>=?|&&|\|\||\+\+|--|[-+*/%&|^<>=!]=?|~")
_NUMBER = re.compile(r"(0x[0-9A-Fa-f]+|\d+)(u?)")
# An assignment, a call or a jump at the start of an indented line, up to its semicolon.
_STATEMENT = re.compile(
    r"^ +((?!(?:if|else|for|while|switch|case|return +\S|__asm__)\b)"
    r"(?!\w+ +[\w*])[\w*(](?:[^;{}]|\)\{[^;{}]*\})*;)",
    re.MULTILINE,
)

_SWAPS = {
    "comparison": {
        "<": "<= >=", "<=": "< >", ">": ">= <=", ">=": "> <", "==": "!=", "!=": "==",
    },
    "logic": {"&&": "||", "||": "&&", "!": "", "true": "false", "false": "true"},
    "arithmetic": {
        "+": "-", "-": "+", "*": "/", "/": "*", "%": "/", "++": "--", "--": "++",
        "+=": "-=", "-=": "+=", "<<": ">>", ">>": "<<", "&": "|", "|": "&", "^": "|", "~": "",
        "|=": "&=", "&=": "|=", "^=": "|=",
    },
}  # fmt: skip


@dataclass(frozen=True)
class Mutant:
    file: str
    line: int
    kind: str
    name: str  # shows the change, and stays the same when other lines move
    start: int
    end: int
    replacement: str

    def apply(self, text: str) -> str:
        return text[: self.start] + self.replacement + text[self.end :]


def shuffled(source: Path, seed: int) -> list[Mutant]:
    """One mutant for every place that has any, in a random order."""
    rng = random.Random(seed)
    mutants = []
    for path in sorted(source.glob("*/*.[ch]")):
        file, text = path.relative_to(source).as_posix(), path.read_text("utf-8")
        mutants += [rng.choice(choices) for choices in places(file, text)]
    rng.shuffle(mutants)
    return mutants


def places(file: str, text: str) -> Iterator[list[Mutant]]:
    """For each operator, constant and statement, the changes that can be made to it."""
    code = _NOT_CODE.sub(lambda found: re.sub(r".", " ", found[0]), text)
    for token in _TOKEN.finditer(code):
        if changes := _changes(token[0]):
            yield [_mutant(file, text, token.span(), *change) for change in changes]
    for statement in _STATEMENT.finditer(code):
        if statement[1].count("(") == statement[1].count(")"):
            yield [_mutant(file, text, statement.span(1), "statement", ";")]


def _changes(token: str) -> list[tuple[str, str]]:
    if number := _NUMBER.fullmatch(token):
        value, form = int(number[1], 0), "0x{:X}{}" if token.startswith("0x") else "{}{}"
        others = sorted({value + 1, abs(value - 1), 2 * value, value // 2} - {value})
        return [("constant", form.format(other, number[2])) for other in others]
    swaps = [(kind, table[token]) for kind, table in _SWAPS.items() if token in table]
    return [(kind, other) for kind, others in swaps for other in others.split(" ")]


def _mutant(file: str, text: str, span: tuple[int, int], kind: str, replacement: str) -> Mutant:
    start, end = span
    first, last = text.rfind("\n", 0, start) + 1, text.index("\n", end)
    change = f"«{text[start:end]} → {replacement}»"
    shown = " ".join((text[first:start] + change + text[end:last]).split())
    words = text[first:last].split("\n")[0].split()
    earlier_twins = [line.split() for line in text[:first].splitlines()].count(words)
    name = f"{file}: {shown}" + (f" ({earlier_twins + 1})" if earlier_twins else "")
    return Mutant(file, text.count("\n", 0, start) + 1, kind, name, start, end, replacement)
