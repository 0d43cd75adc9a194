"""Journals written by hand, for tests of whatever reads a stored run."""

import json
from dataclasses import asdict

import numpy as np

from desync_hil.model import forecast

MARKUP = '<img src=x onerror="document.title=1"><script>document.title=2</script>$\\x$ & `|*é'


class StoredRun:
    def __init__(self, folder, name="bench", worker=None, day=1, **header):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.path = folder / (f"journal-{worker}.jsonl" if worker else "journal.jsonl")
        self._rng = np.random.default_rng(day)
        self._clock = 0
        motes = [{"id": id, "role": "node" if id else "base"} for id in range(5)]
        testbed = {"name": name, "noise": {"sigma_ms": 0.34, "misfire": 0.004}, "motes": motes}
        defaults = {
            "format": 1,
            "started": f"2026-01-{day:02}T20:00:00+00:00",
            "testbed": testbed,
            "emulated": True,
            "firmware": {"name": "image.elf", "sha256": "ab" * 32, "build_id": "0000abcd"},
            "plan": "default",
            "model": "reference",
            "seed": day,
            "versions": {"python": "3.11"},
        }
        self.add("session", **defaults | header)

    def add(self, kind, **fields):
        self._clock += 1
        clocks = dict.fromkeys(("at", "rack_seconds", "wall_seconds"), self._clock)
        with self.path.open("a") as file:
            file.write(json.dumps({"type": kind, **clocks, **fields}) + "\n")
        return self

    def plan(self, *subjects):
        return self.add("plan", subjects=list(map(_stored, subjects)))

    def outcome(self, subject, status="done", reason=""):
        return self.add("outcome", subject=_stored(subject), status=status, reason=reason)

    def trial(self, cell, k, firings=30, **fit):
        """The nodes fire evenly spaced. A k of None is a node that never reported."""
        setup = asdict(cell)
        motes = range(1, cell.nodes + 1)
        sample = {"threshold": setup.pop("threshold"), "deadline": firings, "motes": list(motes)}
        fires = {
            mote: [(n + (mote - 0.5) / cell.nodes) * cell.period for n in range(firings)]
            for mote in motes
        }
        sample |= {"k": k, "k_in_log": k, "untrue": [], **fit}
        return self.add("trial", setup=setup, samples=[sample], seconds=1, fires=fires)

    def cell(self, cell, trials=10, slower=1):
        """A finished cell, with trials drawn from the reference model."""
        for k in self._rng.choice(forecast(cell).samples, trials):
            self.trial(cell, [round(slower * each) for each in k.tolist()])
        return self.outcome(cell)

    def check(self, name, *measurements):
        self.add("check", name=name, measurements=list(map(asdict, measurements)))
        return self.outcome(name)


def _stored(subject):
    return subject if isinstance(subject, str) else asdict(subject)
