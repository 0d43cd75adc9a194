"""Rules of the design that no linter holds."""

import ast

import pytest

from checkout import ROOT
from desync_hil import Cell
from desync_hil.analysis.rules import rule_of
from desync_hil.analysis.setup import Setup
from desync_hil.model import ALGORITHMS, cell, earlier_estimate, forecast, predict
from desync_hil.rack.mote import Mote
from desync_hil.testbed import MoteEntry

PACKAGE = ROOT / "harness" / "desync_hil"


def attributes(folder):
    for path in sorted(folder.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Subscript) and isinstance(node.value, ast.Attribute):
                yield path, node.value, node.ctx
            elif isinstance(node, ast.Attribute):
                yield path, node, node.ctx


def test_only_a_mote_changes_its_own_state():
    fields = set(vars(Mote(MoteEntry(id=1))))
    assert [
        f"{path.name}:{node.lineno}"
        for path, node, use in attributes(PACKAGE)
        if isinstance(use, ast.Store) and node.attr in fields and ast.unparse(node.value) != "self"
    ] == []


def test_no_check_asks_whether_the_rack_is_emulated():
    assert [
        path for path, node, _ in attributes(PACKAGE / "checks") if node.attr == "emulated"
    ] == []


def test_a_third_algorithm_gets_no_others_rule(monkeypatch):
    monkeypatch.setattr(cell, "ALGORITHMS", (*ALGORITHMS, "third"))
    third = Cell("third", 4, 0.5, 0.02)
    for use in (forecast, earlier_estimate, lambda each: predict(each, "paper")):
        with pytest.raises(KeyError, match="third"):
            use(third)
    with pytest.raises(KeyError, match="third"):
        rule_of(Setup.of(third))


def test_only_the_table_and_a_tests_own_assertions_make_a_failure_of_the_firmware():
    def makers(path):
        tree = ast.parse(path.read_text())
        caught = [each.type for each in ast.walk(tree) if isinstance(each, ast.ExceptHandler)]
        calls = [each for each in ast.walk(tree) if isinstance(each, ast.Call)]
        caught += [each for each in calls if ast.unparse(each.func) == "isinstance"]
        only_named = {node for each in caught if each for node in ast.walk(each)}
        return any(
            isinstance(node, ast.Name) and node.id in ("FirmwareError", "OutsideModel")
            for node in set(ast.walk(tree)) - only_named
        )

    assert {str(path.relative_to(PACKAGE)) for path in PACKAGE.rglob("*.py") if makers(path)} == {
        "errors.py",
        "blame/table.py",
        "analysis/measurement.py",  # assert_within_limits()
        "experiment/result.py",  # assert_within_model()
        "api/node.py",  # expect() and expect_text()
    }
