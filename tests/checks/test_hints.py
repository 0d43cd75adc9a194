"""A hint names a cause only where the evidence shows it."""

import numpy as np
import pytest

from desync_hil.checks.algorithm import phases
from seeded_faults import FAULTS, build_changed

LINEAR = [
    ["core/random.c", "(uint64_t)seed << 32 | (uint32_t)id << 16 | trial;", "seed ^ trial ^ id;"],
    ["core/random.c", "    state = next();", "    (void)next;"],
    ["core/random.c", "(next() >> 32)", "(state = (uint32_t)(state * 1664525u + 1013904223u))"],
]
NO_RADIO_REPORTS = [
    "core/node.c",
    "    mac_send_at(ticks_after(",
    "    if (!k) mac_send_at(ticks_after(",
]


def reasons(suite, change, checks):
    options = f"--testbed-firmware={build_changed(change)}", f"-k={checks}", "--testbed-seed=1"
    found = {each["name"]: each["reason"] for each in suite.run(*options).results["checks"]}
    assert all(found.values()), found
    return found


def hints(drawn):
    return " ".join(m.hint for m in phases.judge(drawn % 1, [1, 2, 3, 4]) if m.verdict == "fail")


def test_seeding_is_advised_only_for_phases_that_ignore_the_id_or_the_mix():
    rng = np.random.default_rng(1)
    by_mix, by_mote = rng.random((50, 1)), rng.random((1, 4))
    assert "Seed each from" in hints(by_mix + 0 * by_mote)
    assert "Seed from" in hints(0 * by_mix + by_mote)
    for related in (by_mix + by_mote, 0.31 * np.arange(50)[:, None] + by_mote):
        assert "scramble" in hints(related)
        assert "Seed " not in hints(related)


@pytest.mark.slow
def test_a_linear_generator_that_uses_the_id_is_not_told_to(suite):
    reason = reasons(suite, LINEAR, "phases")["phases"]
    assert "scramble" in reason
    assert "Seed " not in reason


@pytest.mark.slow
def test_reports_that_never_went_by_radio_did_not_come_with_use(suite):
    reason = reasons(suite, NO_RADIO_REPORTS, "wear")["wear"]
    assert "must broadcast each report" in reason
    assert "came with use" not in reason


@pytest.mark.slow
def test_a_rule_that_is_always_wrong_is_not_put_down_to_a_strain(suite):
    checks = "timer-wrap or join-and-leave or rough-line or crowding"
    for reason in reasons(suite, FAULTS["wrong-neighbour"]["change"], checks).values():
        assert "so the cause is not" in reason
        assert "DESYNC moves once a cycle" in reason
        for claim in ("signed difference", "the new W", "left damage"):
            assert claim not in reason


@pytest.mark.slow
def test_nodes_whose_fires_all_collide_do_not_keep_a_trial_going(suite):
    image = build_changed(FAULTS["same-seed-on-all-motes"]["change"])
    results = suite.run(f"--testbed-firmware={image}", "-k=phases", "--testbed-seed=1").results
    assert results["verdict"] == "fail"
    assert results["rack_seconds"] < 300


@pytest.mark.slow
def test_a_check_that_can_measure_nothing_says_so_and_points_to_the_earlier_failure(suite):
    """This firmware keeps an old due time, so that it logs nearly every firing as deferred."""
    old = "    fire_waits = true;\n    fire_due = due;"
    new = "    if (!fire_waits)\n        fire_due = due;\n    fire_waits = true;"
    found = reasons(suite, ["core/mac.c", old, new], "messages or period or update-rule-desync")
    assert "could measure nothing" not in found.pop("messages")
    for reason in found.values():
        assert "could measure nothing" in reason
        assert "Start with the check `messages`" in reason
        assert ("period is wrong" in reason, "another α than" in reason) == (False, False)
