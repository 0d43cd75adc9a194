import csv
import json
import math
from dataclasses import replace

import numpy as np
import pytest

from checkout import ROOT
from desync_hil.cli import main
from desync_hil.model import Cell, Noise, forecast, predict
from desync_hil.model.advice import bandwidth_per_node, meet_deadline, period_for, solve_period
from desync_hil.model.simulation import Networks

with (ROOT / "fixtures" / "paper-tables.csv").open() as file:
    ROWS = list(csv.DictReader(file))

COMMAND = ["advise", "--algorithm=pco", "--nodes=4", "--threshold=0.02"]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join(list(row.values())[:4]))
def test_the_formulas_give_the_papers_theoretical_columns(row):
    cycles = int(row["model_cycles"])
    if row["table"] == "IV":
        assert f"{period_for(cycles, 10):.2f}" == row["period_s"]
    else:
        cell = Cell(row["algorithm"], 10, float(row["alpha"]), float(row["threshold"]))
        assert f"{bandwidth_per_node(cell, cycles, churn=100):.2f}" == row["model_kbps"]


def test_bandwidth_counts_seconds_and_is_never_negative():
    cell = Cell("pco", 4, 0.5, 0.02, period=2)
    assert bandwidth_per_node(cell, 10, churn=80, kbps=100) == pytest.approx(18.75)
    assert bandwidth_per_node(cell, 50, churn=80) == 0


def test_the_period_allows_for_noise_that_grows_as_it_shrinks():
    cell = Cell("pco", 4, 0.55, 0.001)
    timing = meet_deadline(cell, 8)
    assert timing.cycles == predict(replace(cell, period=timing.period)).mean
    assert 0.97 * 8 < timing.seconds <= 8
    naive = period_for(predict(cell).mean, 8)
    assert naive * predict(replace(cell, period=naive)).mean > 8
    assert meet_deadline(cell, 6) is None


def test_the_longer_of_two_solutions_is_found():
    # T·k = 10·T + 1/T, which is 7 at T = 0.2 and at T = 0.5.
    timing = solve_period(lambda period: 10 + period**-2, 7, (0, math.inf))
    assert timing.period == pytest.approx(0.5, abs=0.005)
    assert solve_period(lambda period: 10 + period**-2, 6, (0, math.inf)) is None


def test_the_period_stays_within_its_range():
    assert solve_period(lambda period: 5, 1e6, (0.1, 60)).period == 60
    assert solve_period(lambda period: 5, 0.4, (0.1, 60)) is None


def test_the_command_picks_the_best_alpha(capsys):
    assert main([*COMMAND, "--alpha=0.75,0.25", "--churn=50", "--deadline=10", "--json"]) == 0
    advice = json.loads(capsys.readouterr().out)
    cycles = predict(Cell("pco", 4, 0.75, 0.02)).mean
    assert (advice["best"]["alpha"], advice["best"]["cycles"]) == (0.75, cycles)
    assert advice["best"]["kbps"] == pytest.approx((1 - cycles / 50) * 86 / 4)
    assert advice["best_for_deadline"]["deadline"]["period"] == pytest.approx(10 / cycles, rel=0.02)


def test_a_deadline_that_cannot_be_met_is_said_to_be(capsys):
    assert main([*COMMAND, "--model=paper", "--deadline=0.01"]) == 0
    text = capsys.readouterr().out
    assert "best α: 0.95, with 3.0 cycles" in text
    assert "no period converges in 0.01 s" in text


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--alpha=0.5,high", "--alpha takes numbers"),
        ("--alpha=1.5", "alpha must be"),
        ("--churn=0", "--churn must be"),
        ("--deadline=nan", "--deadline must be"),
        ("--sigma-ms=5000", "no value at any α"),
    ],
)
def test_bad_input_is_named(capsys, option, message):
    assert main([*COMMAND, option]) == 2
    assert message in capsys.readouterr().err


def test_desync_cannot_be_as_quick_as_the_papers_tables_even_without_noise():
    means = forecast(Cell("desync", 10, 0.25, 0.001), Noise(0, 0)).samples.mean(axis=1)
    assert means.mean() == pytest.approx(67, abs=2)
    assert means.min() > 14
    assert forecast(Cell("desync", 4, 0.25, 0.001), Noise(0, 0)).mean == pytest.approx(18, abs=1)


def slowest_mode(first, cycles):
    """Its amplitude in the gaps of ten noiseless DESYNC nodes at α = 0.25, cycle by cycle."""
    networks = Networks(Cell("desync", 10, 0.25, 0.001), Noise(0, 0), first)
    amplitudes = []
    for _ in range(cycles + 1):
        due = np.sort(networks._due, axis=0)
        gaps = np.diff(due, axis=0, append=due[:1] + 1)
        amplitudes.append(np.median(abs(np.fft.fft(gaps, axis=0)[1])) * 2 / 10)
        networks.advance(np.zeros_like(first))
    return amplitudes


def test_the_slowest_mode_after_a_mix_only_halves_in_14_cycles():
    mode = slowest_mode(np.random.default_rng(0).random((10, 4000)), 14)
    assert mode[14] / mode[13] == pytest.approx(0.75 + 0.25 * math.cos(math.tau / 10), abs=1e-3)
    assert (mode[0], mode[10], mode[14]) == pytest.approx((0.052, 0.032, 0.026), abs=1e-3)


def test_the_slowest_mode_outlasts_14_cycles_when_one_node_leaves():
    mode = slowest_mode(np.arange(10)[:, None] / 11, 14)
    assert (mode[0], mode[14]) == pytest.approx((0.018, 0.009), abs=1e-3)
