"""Draws a whole night from one seed: the racks, the firmware, the tests and what goes wrong."""

import random
from dataclasses import dataclass, replace
from typing import Any

#: Seeded faults that every mote has, each with a check that shows it in every calm run.
WRONG_FIRMWARE = {
    "alpha-10-percent-low": "update-rule-desync",
    "first-firing-in-half-a-period": "phases",
    "trim-ignored": "period",
    "channel-not-checked": "protocol",
    "one-fire-in-15-deferred": "noise",
    "k-off-by-one": None,  # which any cell shows
    "never-reports": None,
}
WRONG_EXAMPLES = ("alpha-low", "alpha-high", "period-long", "next-is-the-last-fire", "node-stops")
BROKEN_CONTROLS = ("watchdog-never-fed", "never-reports")
_CHECKS = ("protocol", "mesh", "messages", "radio", "period", "phases", "own-log", "commands")
_NODES = 4

Incident = dict[str, Any]


@dataclass(frozen=True)
class Night:
    seed: int
    is_observed: bool = False  # whether the example's firmware is judged from the air
    fault: str | None = None  # of the firmware that is judged
    control: str = "sound"  # or "absent", or the name of its fault
    checks: tuple[str, ...] = ()
    setups: tuple[tuple[str, int], ...] = ()  # the algorithm and W of cells at two thresholds
    spares: int = 0
    survey_seconds: float = 10
    incidents: tuple[tuple[Incident, ...], ...] = ((),)  # for each rack
    budget: int | None = None  # rack seconds for the first session
    kill_after: int | None = None  # so many records of the first session

    @property
    def has_broken_control(self) -> bool:
        return self.control not in ("sound", "absent")

    def calm(self) -> "Night":
        """Return the same night with nothing to disturb it."""
        return replace(self, incidents=((),) * len(self.incidents), budget=None, kill_after=None)

    def testbed(self, rack: int) -> dict[str, Any]:
        roles = ["base", *["node"] * _NODES, *["spare"] * self.spares]
        return {
            "name": f"rack{rack}",
            "emulated": True,
            "radio": {"survey_s": self.survey_seconds},
            "emulator": {"opaque": True, "incidents": list(self.incidents[rack])},
            "motes": [{"id": id, "role": role} for id, role in enumerate(roles)],
        }


def draw(seed: int) -> Night:
    rng = random.Random(f"night {seed}")
    is_observed, is_wrong, spares = rng.random() < 0.35, rng.random() < 0.35, rng.randrange(2)
    racks = 2 if rng.random() < 0.08 else 1
    fault, checks = None, []
    if is_observed:
        fault = rng.choice(WRONG_EXAMPLES) if is_wrong else None
        setups = [("desync", _NODES)]
    else:
        checks = rng.sample(_CHECKS, rng.randrange(3))
        fault = rng.choice(list(WRONG_FIRMWARE)) if is_wrong else None
        if fault and (catcher := WRONG_FIRMWARE[fault]):
            checks.append(catcher)
        setups = [(rng.choice(("desync", "pco")), rng.choice((3, _NODES, _NODES)))]
    # About how long the night is if it is calm, so that most incidents fall into it.
    seconds = 200 + 40 * len(checks)
    return Night(
        seed,
        is_observed,
        fault,
        control=rng.choices(("sound", "absent", rng.choice(BROKEN_CONTROLS)), (5, 4, 1))[0],
        checks=tuple(dict.fromkeys(checks)),
        setups=tuple(setups),
        spares=spares,
        survey_seconds=rng.choice((3, 6, 10)),
        incidents=tuple(
            tuple(_incident(rng, seconds, 1 + _NODES + spares) for _ in range(rng.randint(1, 3)))
            for _ in range(racks)
        ),
        budget=rng.randrange(30, 2 * seconds) if rng.random() < 0.2 else None,
        # xdist would start a worker again that was killed, so only a single rack's session is.
        kill_after=rng.randrange(5, 70) if racks == 1 and rng.random() < 0.2 else None,
    )


def _incident(rng: random.Random, seconds: float, motes: int) -> Incident:
    one, other = rng.sample(range(motes), 2)
    rest = [mote for mote in range(motes) if mote != one]

    def links(*pairs: tuple[int, int], loss: float = 1) -> Incident:
        return {"links": [{"from": a, "to": b, "loss": round(loss, 2)} for a, b in pairs]}

    effects: list[Incident] = [
        {"frame_loss": 1},
        {"frame_loss": round(rng.uniform(0.03, 0.5), 2)},
        {"busy": rng.choice((0.05, 0.1, 0.5, 1))},
        links((one, other), (other, one)),
        links((one, other), loss=rng.uniform(0.1, 0.6)),
        links(*((one, mote) for mote in rest)),
        links(*((mote, one) for mote in rest)),
        {"unplugged": [one]},
    ]
    incident = {"at": round(rng.uniform(0, seconds), 1), **rng.choice(effects)}
    if rng.random() < 0.9:
        incident["lasts"] = round(10 * 30 ** rng.random(), 1)
    return incident
