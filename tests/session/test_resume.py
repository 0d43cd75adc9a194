"""Nothing that finished is lost, and nothing counts twice."""

import json
import random
import resource
import subprocess
import time

import pytest

from desync_hil.results.folder import claim_folder
from desync_hil.results.journal import read_journal
from seeded_faults import FAULTS, build_changed

CELLS = "-k=test_convergence", "--testbed-nodes=4", "--testbed-alpha=0.75"


def trials(folder):
    path = folder / "journal.jsonl"
    records = read_journal(path) if path.exists() else []
    return [record for record in records if record and record["type"] == "trial"]


@pytest.mark.slow
def test_kills_at_random_moments(suite):
    rng, out, count = random.Random(1), suite.folder / "out", 60
    command = suite.command(*CELLS, f"--testbed-trials={count}", "--testbed-resume")
    seen = []
    for kill in range(8):
        with subprocess.Popen(command, cwd=suite.folder, stdout=subprocess.DEVNULL) as process:
            if kill % 4:  # among the trials; otherwise anywhere in the start-up
                while process.poll() is None and len(trials(out)) == len(seen):
                    time.sleep(0.02)
            time.sleep(rng.uniform(0, 0.1 if kill % 4 else 1))
            assert process.poll() is None, "the campaign outlasts the kills"
            process.kill()
        assert trials(out)[: len(seen)] == seen
        seen = trials(out)
    outcome = suite.run(*CELLS, f"--testbed-trials={count}", "--testbed-resume")
    assert outcome.status == 0, outcome.output
    final = trials(out)
    assert final[: len(seen)] == seen
    assert len({json.dumps(trial["fires"]) for trial in final}) == len(final) == 2 * count
    assert [cell["trials"] for cell in outcome.results["cells"]] == [count] * 4
    assert outcome.results["rack_seconds"] >= sum(trial["seconds"] for trial in final)


@pytest.mark.slow
def test_a_torn_last_record_costs_only_itself(suite):
    journal = suite.cells("--testbed-trials=4").folder / "journal.jsonl"
    whole = journal.read_bytes()
    torn = whole[: whole.rindex(b'{"type":"trial"') + 200]
    journal.write_bytes(torn)
    results = suite.cells("--testbed-trials=4", "--testbed-resume").results
    assert ([cell["trials"] for cell in results["cells"]], results["torn_records"]) == ([4, 4], 1)
    assert journal.read_bytes().startswith(torn)


@pytest.mark.slow
def test_a_full_disk_stops_the_run_with_the_cure(suite):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40 << 20, resource.RLIM_INFINITY))

    out = suite.cells("--testbed-trials=2").folder
    with (out / "journal.jsonl").open("ab") as journal:  # leave room for a few more trials
        journal.write(b" " * ((40 << 20) - journal.tell() - 8000) + b"\n")
    full = suite.cells("--testbed-trials=20", "--testbed-resume", preexec_fn=limit)
    assert full.status == 1
    assert "cannot write" in full.output
    assert "carry on with --testbed-resume" in full.output
    assert "Traceback" not in full.output
    kept = trials(out)
    assert 2 < len(kept) < 20
    assert suite.cells("--testbed-trials=20", "--testbed-resume").status == 0
    assert trials(out)[: len(kept)] == kept
    assert len(trials(out)) == 20


@pytest.mark.slow
def test_another_image_testbed_or_seed_is_refused(suite):
    journal = suite.cells("--testbed-trials=1").folder / "journal.jsonl"
    before = journal.read_bytes()
    image = build_changed(FAULTS["k-off-by-one"]["change"])
    for option, words in [
        (f"--testbed-firmware={image}", "it tested another image"),
        (f"--testbed={suite.write_testbed('big', 5)}", "another testbed (changed: name, motes)"),
        ("--testbed-seed=2", "its seed is 1"),
    ]:
        outcome = suite.cells("--testbed-resume", option)
        assert outcome.status == pytest.ExitCode.USAGE_ERROR
        assert words in outcome.output
    assert journal.read_bytes() == before


@pytest.mark.slow
def test_resuming_cannot_turn_a_failure_into_a_pass(suite):
    change = ["core/node.c", "    firings++;", "    firings += *(volatile uint32_t *)0x70000000;"]
    firmware = f"--testbed-firmware={build_changed(change)}"
    first = suite.cells(firmware).results
    again = suite.cells(firmware, "--testbed-resume").results
    assert (again["cells"], again["rack_seconds"]) == (first["cells"], first["rack_seconds"])


def test_earlier_results_are_set_aside_whole(suite):
    out = suite.cells("--testbed-trials=1").folder
    (out / "notes.txt").write_text("mine")
    before = {name: (out / name).read_bytes() for name in ("results.json", "serial/mote-0.log")}
    assert suite.cells("--testbed-trials=2").results["cells"][0]["trials"] == 2
    (earlier,) = (out / "earlier").iterdir()
    assert {name: (earlier / name).read_bytes() for name in before} == before
    assert (out / "notes.txt").read_text() == "mine"


def test_two_runs_cannot_share_a_folder(suite):
    _, lock = claim_folder(suite.folder / "out", "small", resume=False)
    outcome = suite.cells()
    lock.release()
    assert outcome.status == pytest.ExitCode.USAGE_ERROR
    assert "another run is writing to" in outcome.output


def test_by_default_each_run_has_a_new_folder_and_resume_takes_the_latest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = []
    for resume in (False, False, True):
        folder, lock = claim_folder(None, "../lab 1/<b>", resume)
        (folder / "journal.jsonl").touch()
        lock.release()
        folders.append(folder)
    assert folders[0] != folders[1] == folders[2]
    assert {folder.parent for folder in folders} == {tmp_path / "testbed-results"}
