"""The YAML reader, on a schema of its own."""

import os
from typing import Literal

import pytest
from pydantic import Field

from desync_hil.errors import InputError
from desync_hil.testbed import FileModel, read_model
from desync_hil.testbed.fields import Integer


class Item(FileModel):
    label: str = ""
    count: Integer = Field(default=1, le=100)
    share: float = 0.5
    colour: Literal["red", "green"] = "red"


class Sheet(FileModel):
    head: Item = Item()
    items: tuple[Item, ...] = ()


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "sheet.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_model(path, Sheet)

    return read


@pytest.mark.parametrize("text", ["000261002616", "12E34567", "1-2.10", "no", "1:30", "2024-01-02"])
def test_text_stays_as_written(read, text):
    assert read(f"head: {{label: {text}}}").head.label == text


@pytest.mark.parametrize("text", ["26", "026", "0x1A", "'26'", "26.0", "!!int 26"])
def test_spellings_of_a_number(read, text):
    assert read(f"head: {{count: {text}}}").head.count == 26


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"], ids=["bare", "bom"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, mark, end):
    text = f"{mark}head:{end}  label: Zürich 実験{end}"
    assert read(text.encode(encoding)).head.label == "Zürich 実験"


def test_a_code_page_matters_only_outside_comments(read):
    assert read("head: {count: 3}  # Zürich".encode("cp1252")).head.count == 3
    with pytest.raises(InputError, match=r":2: .*save the file as UTF-8"):
        read("head:\n  label: Zürich".encode("cp1252"))


def test_own_keys_beat_merges_and_earlier_merges_beat_later(read):
    sheet = read(
        "x-a: &a {label: a, count: 2}\n"
        "x-b: &b {label: b, count: 3, share: 0.1}\n"
        "items: [{count: 9, <<: [*a, *b]}, *b]\n"
    )
    assert sheet.items == (Item(label="a", count=9, share=0.1), Item(label="b", count=3, share=0.1))


def test_an_empty_section_keeps_its_defaults(read):
    assert read("---\nhead:\n  # count: 3\n---\n") == Sheet()


LAUGHS = "x-0: &a0 [x, x]\n" + "".join(
    f"x-{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 20)}]\n" for n in range(1, 10)
)
ALIAS_TOWER = "x-0: &a0 [x]\n" + "".join(f"x-{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 40))

REFUSED = {
    "empty": ("# nothing\n", ":1: the file is empty"),
    "list": ("- a\n", ":1: found a list"),
    "duplicate key": (
        "head:\n  count: 1\n  count: 2",
        ":3: duplicate key 'count' (first on line 2)",
    ),
    "unknown key": ("head:\n  cont: 1", ":2: head.cont: unknown key; did you mean 'count'?"),
    "no space": ("head: {count:1}", "put a space after the colon"),
    "decimal comma": ("head: {share: 0,34}", "decimal point"),
    "range": ("items:\n- {}\n- count: 101", ":3: items[1].count: 101 is out of range"),
    "unit": ("head: {count: 3ms}", "found '3ms'; expected a whole number"),
    "nan": ("head: {share: nan}", "expected a finite number"),
    "choice": ("head: {colour: gren}", "did you mean 'green'?"),
    "no value": ("head:\n  count:\n", ":2: head.count: has no value"),
    "tab": ("head:\n\tcount: 1", "indent with plain spaces, not tabs"),
    "no-break space": ("head:\xa0x\nitems: []", ":1: not valid YAML: no-break space"),
    "fence": ("```yaml\nhead: {}\n```", ":1: a Markdown fence"),
    "curly quotes": ("head: {label: \u201cx\u201d}", "curly quotes"),
    "open bracket": ("head: {count: 1\nitems: []", "from line 1"),
    "control": ("head:\n  label: a\x07", ":2: control character U+0007"),
    "two documents": ("head: {}\n---\nhead: {}", ":3: a second YAML document"),
    "tag": ("head: !!python/object:os.stat {}", "is not supported"),
    "unknown alias": ("head: *a", "*a needs a complete &a"),
    "cycle": ("items: &a [*a]", "*a needs a complete &a"),
    "merged text": ("head: {<<: a}", "merges mappings only"),
    "size": ("#" * (256 * 1024 + 1), "limit of 256 KiB"),
    "nesting": ("items: " + "[" * 100_000, "limit of 16 levels"),
    "nesting by alias": (ALIAS_TOWER, "limit of 16 levels"),
    "expansion": (LAUGHS, "limit of 50000 values"),
    "many mistakes": ("items:\n" + "- count: x\n" * 13, "\n... and 3 more"),
}


@pytest.mark.parametrize(("text", "message"), REFUSED.values(), ids=REFUSED)
def test_refusals_name_file_line_and_cause(read, text, message):
    with pytest.raises(InputError, match=r"sheet\.yaml:") as refusal:
        read(text)
    assert message in str(refusal.value)


def test_things_that_are_not_files(tmp_path):
    for path, cause in [
        (tmp_path, "a folder"),
        (tmp_path / "gone", "no such file"),
        (tmp_path / ("x" * 300), "cannot be read"),
        (os.devnull, "a device"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_model(path, Sheet)
