"""Firmware is held to the protocol and to what it promises, and not to the shipped one's habits."""

import re
from xml.etree import ElementTree

import pytest

from desync_hil.cli import main
from seeded_faults import FAULTS, VARIANTS, build_changed


def run(suite, change, checks, *options, seed=1):
    only = " or ".join(f"test_check[{check}]" for check in checks)
    image = build_changed(change)
    return suite.run(
        f"--testbed-firmware={image}", f"-k={only}", f"--testbed-seed={seed}", *options
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS)
def test_another_reading_of_the_protocol_passes(name, suite):
    variant = VARIANTS[name]
    outcome = run(suite, variant["change"], variant["checks"], seed=variant.get("seed", 1))
    assert outcome.results["verdict"] == "pass", outcome.output
    assert ("with 1 warning" in outcome.output) == ("warning" in variant)
    assert variant.get("warning", "") in outcome.output


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "check", "part"),
    [
        (VARIANTS["longer-retry-gap"]["change"], "precision", "precision"),
        (FAULTS["flush-without-a-read"]["change"], "extras", "care"),
    ],
    ids=["precision", "care"],
)
def test_our_habits_bind_only_a_run_that_requires_them(suite, change, check, part):
    free = run(suite, change, [check])
    assert free.results["verdict"] == "pass", free.output
    untried = [each for each in free.results["checks"][0]["measurements"] if not each["tried"]]
    assert {each["detail"] for each in untried} == {
        f"not tried: it binds only a run with --testbed-require={part}"
    }
    bound = run(suite, change, [check], f"--testbed-require={part}")
    assert bound.results["verdict"] == "fail"
    assert "leave it out of --testbed-require" in bound.output


@pytest.mark.slow
def test_a_broken_promise_says_how_to_withdraw_it_and_that_works(suite):
    wrong_lights = ["imote2/leds.c", "!lit", "lit"]
    outcome = run(suite, wrong_lights, ["extras"])
    assert outcome.results["verdict"] == "fail"
    assert "To withdraw the promise `lights`, clear the bit of value 1" in outcome.output
    withdrawn = [wrong_lights, ["core/host.c", "EXTRA_LIGHTS | ", ""]]
    assert run(suite, withdrawn, ["extras"]).results["verdict"] == "pass"


def test_each_state_shows_in_every_output(suite, capsys):
    change = VARIANTS["txctrl-as-in-tinyos-1"]["change"]
    outcome = run(suite, change, ["mesh", "precision"], "--junit-xml=junit.xml")
    assert re.search(r"mesh +1 warning, 1 of 1 +pass", outcome.output)
    stored = {m["name"]: m for check in outcome.results["checks"] for m in check["measurements"]}
    properties = ElementTree.parse(suite.folder / "junit.xml").iter("property")
    junit = {each.get("name"): each.get("value") for each in properties}
    report = (outcome.folder / "report.html").read_text()
    main(["report", str(outcome.folder), "--markdown"])
    markdown = capsys.readouterr().out
    for check, name, state in (
        ("mesh", "probes lost on the worst link", "pass"),
        ("mesh", "doubtful uses of chips", "warning"),
        ("precision", "moves that are not exact", "not tried"),
    ):
        found = stored[name]
        assert (found["state"], found["verdict"]) == (state, "pass")
        assert found["tried"] == (state != "not tried")
        assert junit[f"{check} {name} state"] == state
        assert re.search(f"{name}</td>.*\n.*>{state}</span>", report)
        assert re.search(f"{name}.*, {state}\n", markdown)
