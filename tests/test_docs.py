"""The manual's examples run, and its links lead somewhere.

docs/development/contributing.md has the rules.
"""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import blame_tables
import desync_hil
import real_gdb
import results_keys
from checkout import ROOT
from desync_hil import Node, Rack, Scenario
from desync_hil.cli import main
from needs import need

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [text for language, text in found if language in languages]


def pages_with(*languages):
    pages = [page for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.mark.slow
@pages_with("console", "python")
def test_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "testbeds", tmp_path / "testbeds")
    shown = dialogue(page, "console", "$")
    for number, text in enumerate(blocks(page, "yaml", "python")):
        if named := re.match(r"# (\w+\.(?:yaml|py))\n", text):
            (tmp_path / named[1]).write_text(text)
            if named[1].endswith(".py") and not any(named[1] in each for each, _ in shown):
                shown.append((f"pytest {named[1]} --testbed virtual", ""))
        elif text in blocks(page, "python"):
            (tmp_path / f"script{number}.py").write_text(text)
            shown.append((f"python script{number}.py", ""))
    assert shown, "a console block shows its commands after a $"
    environment = {
        **os.environ,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "CLONE": str(ROOT),
        "PYTEST_ADDOPTS": "--testbed-seed=1",
    }
    if any(command.startswith("tshark") for command, _ in shown):
        need("tshark")
    for command, expected in shown:
        if "--testbed-gdb" in command:
            debug_as_shown(page, command, expected, cwd=tmp_path, env=environment)
            continue
        done = subprocess.run(
            command, shell=True, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        output = done.stdout + done.stderr
        assert done.returncode == ("FAIL on" in expected), f"{command}\n{output}"
        assert_shown(expected, output)


def dialogue(page, language, prompt):
    """Each command, with the lines that follow it."""
    start = re.escape(f"{prompt} ")
    return re.findall(rf"(?m)^{start}(.*)\n((?:(?!{start}).*\n)*)", "".join(blocks(page, language)))


def debug_as_shown(page, command, expected, **popen):
    """On a free port. gdb must answer in order, and with the same numbers but for long ones."""
    need("gdb-multiarch")
    words = shlex.split(re.sub(r"--testbed-gdb \d+", r"\g<0>:0", command))
    typed, answers = zip(*dialogue(page, "gdb", "(gdb)"), strict=True)
    with real_gdb.waiting(words, **popen) as (process, invitation):
        seen = real_gdb.finish(real_gdb.attach(invitation, typed, popen["cwd"]))
        process.communicate(timeout=120)
    assert_shown(expected, invitation)
    lines = "".join(answers).splitlines()
    real_gdb.in_order(seen, *(re.sub(r"\d{3,}\w*|0x\w+", r"\\w+", re.escape(n)) for n in lines))


def assert_shown(expected, output):
    for line in expected.splitlines():
        assert shape(line) in shape(output), f"{line}\n{output}"


def shape(text):
    return " ".join(re.sub(r"[+-]?[\d.]*\d", "0", text).split())


def test_quoted_source_is_as_it_stands():
    page = ROOT / "docs" / "development" / "contributing.md"
    quotes = blocks(page, "py", "c")
    assert quotes
    for quote in quotes:
        heading, _, text = quote.partition("\n")
        assert text in (ROOT / "harness" / "desync_hil" / heading.split()[2]).read_text()


@pages_with("sh")
def test_other_commands_use_real_options(page, pytestconfig, capsys):
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        options = [word.partition("=")[0] for word in words if word.startswith("--")]
        if words[:1] == ["desync-hil"]:
            with contextlib.suppress(SystemExit):
                main([words[1], "--help"])
            offered = re.findall(r"--[\w-]+", capsys.readouterr().out)
            assert set(options) | {"--help"} <= set(offered), line
        elif words[:1] == ["python"]:
            assert (ROOT / words[1]).exists(), line
        for option in options:
            if option.startswith("--testbed"):
                pytestconfig.getoption(option)  # raises if there is none


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{path}#{anchor}"


def test_the_tables_of_blame_are_those_of_the_code():
    page = blame_tables.PAGE.read_text()
    assert all(table in page for table in blame_tables.tables()), "run tools/blame_tables.py"


def test_every_key_of_results_json_is_explained():
    page = results_keys.PAGE.read_text()
    assert page == results_keys.page(), "run tools/results_keys.py"
    assert not re.search(r"(?m) \?( \|)?$", page)


def test_every_public_name_has_an_entry_of_its_own():
    headings = re.findall(r"(?m)^### `([\w.]+)", (ROOT / "docs/reference/api.md").read_text())
    members = [
        f"{prefix}.{name}"
        for prefix, kind in (("rack", Rack), ("node", Node), ("scenario", Scenario))
        for name in vars(kind)
        if not name.startswith("_")
    ]
    names = {*desync_hil.__all__, *members} - {"Bench"}
    assert names - set(headings) == set()


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"docs/[\w/-]+\.md", (ROOT / "README.md").read_text()))
    assert {ROOT / path for path in listed} == set(PAGES[1:])


def test_the_pages_that_the_code_names_exist():
    command = ["git", "grep", "-hoE", r"docs/[a-z/-]+\.md", "--", ".", ":!fixtures/format-*"]
    named = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.split()
    assert named
    assert [path for path in set(named) if not (ROOT / path).exists()] == []


def test_the_guide_stays_short_and_no_table_holds_a_paragraph():
    words = {page: len(page.read_text().split()) for page in PAGES}
    assert sum(count for page, count in words.items() if page.parent.name == "guide") <= 9000
    rows = (line for page in PAGES for line in page.read_text().splitlines() if line[:1] == "|")
    assert [cell for row in rows for cell in row.split(" | ") if len(cell) > 180] == []
