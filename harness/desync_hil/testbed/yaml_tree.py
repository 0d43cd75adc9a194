"""YAML text to a tree in which every value is text and knows its line.

YAML's own typing would turn the serial 000261002616 into an octal number and 12E34567 into a
float, so the tree is built from the parser's events and the schema alone decides on types.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace

import yaml

from desync_hil.testbed.source import UNDECODABLE

MAX_DEPTH = 16
MAX_VALUES = 50_000

_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
_NULLS = {"", "~", "null", "Null", "NULL"}
_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq", "merge")
}
_BLANKS = " \t\u00a0\u200b\u202f\u3000"
_CURLY_QUOTES = "\u2018\u2019\u201a\u201c\u201d\u201e"
_SYNTAX_HINTS = {
    "tab character": "indent with spaces, not tabs",
    "mapping values are not allowed": "check the indentation, and quote text that holds ': '",
    "expected ',' or": "close every bracket, and quote text that holds any of , [ ] { }",
    "escape": "put text with backslashes in single quotes",
    "end of stream": "close the quote",
}


class YamlError(Exception):
    """Text that is not YAML, or YAML that this reader refuses."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


@dataclass(frozen=True)
class Node:
    """A value and its line. `size` and `height` count what aliases expand to."""

    value: "str | list[Node] | dict[str, Node] | None"
    line: int
    size: int = 1
    height: int = 0

    def plain(self) -> object:
        """The value as dicts, lists, text and None."""
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.plain() for node in self.value]
        return self.value


def parse(text: str) -> Node:
    """The one document in `text`; its value is None when there is none."""
    if control := yaml.reader.Reader.NON_PRINTABLE.search(text):
        raise YamlError(
            text.count("\n", 0, control.start()) + 1,
            f"control character U+{ord(control[0]):04X}; remove it, or is this not a text file?",
        )
    # Unlike the pure Python parser, libyaml takes tabs between values, as YAML allows.
    events = yaml.parse(text, Loader=getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    try:
        return _Builder(events).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text.split("\n")) from None


class _Builder:
    def __init__(self, events: Iterator[yaml.Event]) -> None:
        self._events = events
        self._anchors: dict[str | None, Node] = {}
        self._values = 0

    def document(self) -> Node:
        root = Node(None, 1)
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                node = self._node(event, 0)
                if root.value is None:
                    root = node
                elif node.value is not None:
                    raise YamlError(node.line, "a second YAML document; remove the '---' above it")
        return root

    def _node(self, event: yaml.NodeEvent, depth: int) -> Node:
        line = event.start_mark.line + 1 if event.start_mark else 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise YamlError(line, f"*{event.anchor} needs a complete &{event.anchor} above it")
            node = replace(self._anchors[event.anchor], line=line)
            self._spend(node.size, depth + node.height, line)
            return node
        tag = getattr(event, "tag", None)
        if tag not in _TAGS:
            raise YamlError(line, f"the tag {tag!r} is not supported; remove it or quote the text")
        self._spend(1, depth, line)
        if isinstance(event, yaml.ScalarEvent):
            node = Node(_scalar(event, line), line)
        else:
            children = list(self._children(depth + 1))
            node = Node(
                _mapping(children) if isinstance(event, yaml.MappingStartEvent) else children,
                line,
                size=1 + sum(child.size for child in children),
                height=1 + max((child.height for child in children), default=-1),
            )
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _children(self, depth: int) -> Iterator[Node]:
        while isinstance(event := next(self._events), yaml.NodeEvent):
            yield self._node(event, depth)

    def _spend(self, values: int, depth: int, line: int) -> None:
        self._values += values
        if depth > MAX_DEPTH:
            raise YamlError(line, _TOO_DEEP)
        if self._values > MAX_VALUES:
            raise YamlError(line, f"more than the limit of {MAX_VALUES} values, aliases expanded")


def _scalar(event: yaml.ScalarEvent, line: int) -> str | None:
    text: str = event.value
    if UNDECODABLE in text:
        raise YamlError(line, f"{text[:60]!r} is not valid UTF-8; save the file as UTF-8")
    if event.style or event.tag:
        return text
    text = text.strip(_BLANKS)
    if text and text[0] in _CURLY_QUOTES:
        raise YamlError(line, f'{text[:60]} has curly quotes; use straight ones (")')
    return None if text in _NULLS else text


def _mapping(children: list[Node]) -> dict[str, Node]:
    entries: dict[str, Node] = {}
    for key, node in zip(children[::2], children[1::2], strict=True):
        if not isinstance(key.value, str):
            raise YamlError(key.line, "a key must be text; quote text that starts with { or [")
        if first := entries.get(key.value):
            raise YamlError(
                key.line, f"duplicate key {key.value!r} (first on line {first.line}); keep one"
            )
        entries[key.value] = replace(node, line=key.line)
    if merge := entries.pop("<<", None):
        for source in merge.value if isinstance(merge.value, list) else [merge]:
            if not isinstance(source.value, dict):
                raise YamlError(merge.line, "'<<' merges mappings only, as in '<<: *defaults'")
            entries = source.value | entries
    return entries


def _syntax_error(error: yaml.MarkedYAMLError, lines: list[str]) -> YamlError:
    at = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    if "nesting depth" in str(error.problem):  # the scanner looks ahead, and has its own limit
        return YamlError(at + 1, _TOO_DEEP)
    message = f"not valid YAML: {error.problem}"
    if error.context_mark and error.context_mark.line != at:
        message += f" ({error.context} from line {error.context_mark.line + 1})"
    for number, line in enumerate(lines[: at + 1], 1):
        if line.startswith("```"):
            return YamlError(number, "a Markdown fence is not YAML; remove the ``` lines")
        if odd_space := re.match(r"[^#]*?[:-]([\u00a0\u202f\u3000])", line):
            name = unicodedata.name(odd_space[1]).lower()
            return YamlError(number, f"not valid YAML: {name} after ':' or '-'; type a plain space")
    indent = lines[at][: len(lines[at]) - len(lines[at].lstrip())]
    if odd := indent.strip(" "):
        found = "tabs" if odd[0] == "\t" else ascii(odd[0])
        hint = f"indent with plain spaces, not {found}"
    else:
        hints = (hint for sign, hint in _SYNTAX_HINTS.items() if sign in message)
        hint = next(hints, "check the indentation, colons and quotes here and on the line above")
    return YamlError(at + 1, f"{message}; {hint}")
