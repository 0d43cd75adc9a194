"""The vectorised simulation against a plain one, given the same random draws."""

import math

import numpy as np
import pytest

from desync_hil.model import ALGORITHMS, Cell, Noise
from desync_hil.model.simulation import Networks


class Node:
    """One node, in seconds, with the rules written as docs/background/model.md gives them."""

    def __init__(self, cell, due):
        self.cell, self.due = cell, due
        self.last_heard = self.own = self.prev = None
        self.awaits_next = False
        self.firings = ""

    def fire(self, now):
        period, nodes = self.cell.period, self.cell.nodes
        self.own, self.prev, self.due = now, self.last_heard, now + period
        self.awaits_next = self.prev is not None
        good = self.prev is not None and (
            abs(self.own - self.prev - period / nodes) <= self.cell.threshold * period
        )
        self.firings += "+" if good else "-"

    def hear(self, time):
        period, nodes, alpha = self.cell.period, self.cell.nodes, self.cell.alpha
        if self.cell.algorithm == "pco":
            phase = 1 - (self.due - time) / period
            if phase > 1 - 1 / nodes:
                phase = (1 - alpha) * phase + alpha * (1 - 1 / nodes)
                self.due = time + (1 - phase) * period
        elif self.awaits_next:
            self.due = period + (1 - alpha) * self.own + alpha * (self.prev + time) / 2
            self.awaits_next = False
        self.last_heard = time


def plain_trial(cell, first, errors):
    """Each node's k, or 0 if it has not converged."""
    nodes = [Node(cell, due * cell.period) for due in first]
    now = 0.0
    for error in errors:
        sender = min(reversed(nodes), key=lambda node: node.due)  # a tie goes to the last node
        now = max(now, sender.due)
        sender.fire(now)
        for node in nodes:
            if node is not sender and not math.isnan(error):
                node.hear(now + error * cell.period)
    return [node.firings.find("+" * 10) + 1 for node in nodes]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("nodes", [2, 3, 4, 9])
@pytest.mark.parametrize(
    ("alpha", "threshold", "period", "noise"),
    [
        (0.25, 0.001, 1, Noise()),
        (0.95, 0.002, 0.5, Noise()),
        (0.5, 0.001, 1, Noise(0, 0)),
        (0.9, 0.15, 2, Noise(40, 0.15)),  # nodes swap places, and updates land in the past
    ],
)
def test_every_node_gets_the_same_k(algorithm, nodes, alpha, threshold, period, noise):
    cell = Cell(algorithm, nodes, alpha, threshold, period)
    rng = np.random.default_rng(1)
    first = rng.random((nodes, 20))
    networks = Networks(cell, noise, first)
    errors = np.concatenate([networks.draw_errors(rng) for _ in range(120)])
    networks.advance(errors)

    expected = [
        plain_trial(cell, *draws) for draws in zip(first.T.tolist(), errors.T.tolist(), strict=True)
    ]
    assert np.count_nonzero(expected) > 10
    assert (networks.k * networks.reported).T.tolist() == expected


def test_errors_are_uniform_and_scale_with_the_period():
    cell = Cell("pco", 8, 0.5, 0.01, period=0.5)
    networks = Networks(cell, Noise(sigma_ms=2, misfire=0.1), np.zeros((8, 20_000)))
    errors = networks.draw_errors(np.random.default_rng(1))
    heard = errors[~np.isnan(errors)]
    assert heard.size / errors.size == pytest.approx(0.9, abs=0.003)
    assert heard.std() == pytest.approx(0.004, rel=0.01)
    assert [-heard.min(), heard.max()] == pytest.approx([0.004 * math.sqrt(3)] * 2, rel=0.001)


def test_nodes_due_at_the_same_instant_both_fire():
    networks = Networks(Cell("pco", 2, 0.75, 0.01), Noise(0, 0), np.full((2, 1), 0.3))
    networks.advance(np.zeros((40, 1)))
    assert networks.reported.all()
