"""Nodes as a listener hears them, in a simulation that shares no code with the model."""

import random
from dataclasses import replace

from desync_hil.experiment.air_mixer import AirMixer
from desync_hil.experiment.air_reader import AirReader
from desync_hil.experiment.air_trials import AirTrials
from desync_hil.experiment.enough_trials import is_decided
from desync_hil.experiment.listener import AirEvent, Origin
from desync_hil.experiment.observation import Observation
from desync_hil.model.cell import AirNoise
from desync_hil.results.run import Run
from desync_hil.wire.air import active_message


def heard(time, source, kind=9, **header):
    return AirEvent(time, Origin.HEARD, active_message(kind, source=source, **header))


class Air:
    """Nodes 1 to W. A fire is lost to all, or to the listener alone, with 0.4% each.

    With `tinyos`, timers count whole milliseconds, and a fire is dated by its arrival.
    """

    def __init__(self, cell, seed=0, **faults):
        self.cell, self.rng, self.now, self.events = cell, random.Random(seed), 0.0, []
        self.alpha, self.period = faults.get("alpha", cell.alpha), faults.get("period", cell.period)
        self.tinyos, self.mute = faults.get("tinyos"), faults.get("mute")
        self.back_off = faults.get("back_off", 0.01 if self.tinyos else 0.0012)
        self.stops_at, self.skips = faults.get("stops_at", 0), faults.get("skips", 0)
        self.mixes_every, self.header = faults.get("mixes_every"), faults.get("header", {})
        self.built_for = faults.get("built_for", cell.nodes)
        #: The sender and the receiver of a link, and when it fades and returns. The listener is 0.
        self.fades, self.link_loss = faults.get("fades", ()), faults.get("link_loss", 0)
        self.bend = faults.get("bend", lambda air, node, move: move)
        self.draw_phases()

    def is_lost(self, sender, receiver, time):
        if self.link_loss and self.rng.random() < self.link_loss:
            return True
        ends = {sender, receiver}
        return any({a, b} == ends and since <= time < until for a, b, since, until in self.fades)

    def phase(self, node):
        return self.rng.random()

    def draw_phases(self):
        nodes = range(1, self.cell.nodes + 1)
        self.due = {node: self.now + self.phase(node) * self.period for node in nodes}
        self.last, self.waiting, self.mixed_at = {}, {}, self.now

    def mix(self, kind=10):
        self.events.append(AirEvent(self.now, Origin.TEST, active_message(kind, source=0)))
        if kind == 10:
            self.draw_phases()

    def wait(self, seconds):
        self.now += seconds
        while (own := min(self.due.values())) < self.now:
            node = min(self.due, key=self.due.get)
            self.due[node] = own + self.period
            if node in self.last:
                self.waiting[node] = own, self.last[node], self.skips
            if (node != self.mute or own < self.stops_at) and self.rng.random() > 0.004:
                time = own + (self.rng.random() - 0.5) * self.back_off
                for other in self.due.keys() - {node}:
                    if not self.is_lost(node, other, time):
                        self.hear(other, time + (0.006 if self.tinyos else 0))
                if self.rng.random() > 0.004 and not self.is_lost(node, 0, time):
                    self.events.append(heard(time, node, **self.header))
        if self.mixes_every and self.now - self.mixed_at >= self.mixes_every:
            self.events.append(heard(self.now, 1, kind=10))
            self.draw_phases()

    def listen(self, seconds):
        self.wait(seconds)
        events, self.events = self.events, []
        return sorted(events, key=lambda event: event.time)

    def hear(self, node, time):
        self.last[node], slot = time, self.period / self.built_for
        if self.cell.algorithm == "pco":
            self.due[node] += self.move(max(0, time + slot - self.due[node]))
        elif node in self.waiting:
            own, prev, skips = self.waiting.pop(node)
            if skips:
                self.waiting[node] = own, prev, skips - 1
            else:
                move = self.bend(self, node, self.move((prev + time) / 2 - own))
                self.due[node] = own + self.period + move

    def move(self, pull):
        return int(self.alpha * pull * 1000) / 1000 if self.tinyos else self.alpha * pull


def observer(air, noise=None, fire_type=9, fire=None, mix=..., voids=None, id_problem="", **asked):
    noise = noise or AirNoise(sigma_ms=2.9 if air.tinyos else 0.34)
    may_fade = bool(air.fades or air.link_loss)
    subject = Observation(air.cell, noise, fire_type, ("image",), "test", **asked)
    void, motes = ([] if voids is None else voids).append, [*air.due]
    reader, mix = AirReader(subject, motes, fire, 26), air.mix if mix is ... else mix
    mixer = AirMixer(
        subject, noise, motes, reader, mix, air.listen, void, random.Random(1), id_problem
    )
    return AirTrials(mixer, may_fade)


def observe(air, **options):
    watching, run = observer(air, **options), Run()
    while True:
        run.samples[watching.subject] += watching.trial().samples
        if is_decided(result := run.result(watching.subject, "reference"), None):
            break
    if watching.subject.soak and result.verdict != "fail":
        soak = watching.soak(lambda so_far: replace(result, _soak=so_far).verdict == "fail")
        return replace(result, _soak=soak)
    return result
