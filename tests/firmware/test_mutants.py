"""The mutation tool's own logic. Its samples take too long to run here."""

import json
from collections import namedtuple

import pytest
import yaml

import mutants
from mutations import places, shuffled

Flat = namedtuple("Flat", "data")

SOURCE = """\
#include <a/b.h>
#define LIMIT 0x10u
/* 3 < 4 */
int f(struct s *p)
{
    int local = g();
    if (p->a < LIMIT)
        h((struct t){p},
          p);
    return local;
}
"""


def test_every_operator_constant_and_statement_is_a_place_and_nothing_else():
    found = [
        (SOURCE[place[0].start : place[0].end], [mutant.replacement for mutant in place])
        for place in places("x.c", SOURCE)
    ]
    assert found == [
        ("0x10u", ["0x8u", "0xFu", "0x11u", "0x20u"]),
        ("*", ["/"]),  # will not compile
        ("<", ["<=", ">="]),
        ("h((struct t){p},\n          p);", [";"]),
    ]


def test_a_seed_fixes_a_sample_and_no_two_mutants_share_a_name():
    sample = shuffled(mutants.FIRMWARE, 1)
    assert sample == shuffled(mutants.FIRMWARE, 1)
    assert sample[:20] != shuffled(mutants.FIRMWARE, 2)[:20]
    assert len({mutant.name for mutant in sample}) == len(sample)


def test_every_label_has_a_reason():
    groups = yaml.safe_load(mutants.HARMLESS.read_text("utf-8"))
    assert list(groups) == ["equivalent", "allowed"]
    assert all(reason for group in groups.values() for reason in group.values())


def test_only_a_labelled_survivor_is_left_out_of_the_adjusted_rate():
    outcomes = ["fail", "error", "undecided", "survived", "survived", "survived"]
    records = [
        {"name": f"core/{number}", "outcome": outcome, "line": 1, "image": "1.elf"}
        for number, outcome in enumerate(outcomes)
    ]
    labels = {"core/0": "allowed", "core/2": "allowed", "core/3": "allowed", "core/4": "equivalent"}
    *_, last = mutants.account(records, labels)
    assert last == (
        "in all: caught 2 of 6 (33.3%), 1 as rack errors; by the model-labelled survivors, "
        "2 of 5 (40.0%) that change behaviour and 2 of 4 (50.0%) that do harm"
    )


def test_a_sample_carries_on_where_it_was_killed(tmp_path, monkeypatch):
    runs = []

    def build(self, image):
        changed = [path.read_bytes() for path in sorted(self._source.glob("*/*.[ch]"))]
        return image.write_bytes(b"".join(changed))

    def suite(*options):
        runs.append(options)
        return {"verdict": "pass", "checks": [], "cells": []}

    monkeypatch.setattr(mutants.Sample, "_build", build)
    monkeypatch.setattr(mutants, "load_image", lambda path: Flat(path.read_bytes()))
    monkeypatch.setattr(mutants, "run_suite", suite)
    first = mutants.Sample(tmp_path, 3).judge_next()
    with (tmp_path / "log.jsonl").open("a") as log:
        log.write('{"name": "torn')
    again = mutants.Sample(tmp_path, 3)
    assert (again.judge_next(), len(runs)) == (first, 1)
    second = again.judge_next()
    logged = (tmp_path / "log.jsonl").read_text("utf-8").splitlines()
    assert [json.loads(line) for line in logged] == [first, second]

    failed = {"name": "noise", "verdict": "fail", "reason": "too wide"}
    monkeypatch.setattr(mutants, "run_suite", lambda *_: {"checks": [failed], "cells": []})
    with pytest.raises(SystemExit, match="unchanged firmware does not pass: too wide"):
        again.check_the_original()
