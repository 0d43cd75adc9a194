import json

import pytest

from desync_hil.cli import main
from desync_hil.model import Cell, Noise, forecast, reference

COMMAND = ["predict", "--algorithm=PCO", "--nodes=8", "--alpha=0.75", "--threshold=0.001"]


@pytest.fixture
def ask(capsys):
    def ask(*options):
        assert main([*COMMAND, "--json", *options]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return ask


def test_json_has_the_inputs_and_every_model(ask):
    report = ask("--period=2", "--sigma-ms=0.5", "--misfire=0")
    expected = forecast(Cell("pco", 8, 0.75, 0.001, 2), Noise(0.5, 0))
    assert report.pop("other") == {"model": "paper", "mean": 9, "sd": None, "note": None}
    assert report.pop("earlier")["mean"] == -16
    assert report == {
        "model": "reference",
        "mean": expected.mean,
        "sd": expected.sd,
        "note": None,
        "algorithm": "pco",
        "nodes": 8,
        "alpha": 0.75,
        "threshold": 0.001,
        "period": 2,
        "sigma_ms": 0.5,
        "misfire": 0,
        "link_loss": 0,
        "busy": 0,
        "links": [],
        "apart": [],
    }


def test_the_paper_model_simulates_nothing(ask, monkeypatch):
    monkeypatch.setattr(reference, "_outcome", lambda *_: pytest.fail("simulated"))
    report = ask("--model=paper")
    assert (report["model"], report["mean"], report["sd"]) == ("paper", 9, None)
    assert "--model reference" in report["other"]["note"]


@pytest.mark.parametrize("model", ["reference", "paper"])
def test_a_model_with_no_value_gives_null_and_a_note(ask, model):
    report = ask("--threshold=0.00001", f"--model={model}")
    assert (report["mean"], report["sd"]) == (None, None)
    assert report["note"]


def test_text_has_a_line_for_each_model(capsys):
    assert main(COMMAND) == 0
    words = " ".join(capsys.readouterr().out.split())
    expected = forecast(Cell("pco", 8, 0.75, 0.001))
    assert words.startswith("pco-W8-a0.75-b0.001")
    assert f"reference mean {expected.mean:.2f}, sd {expected.sd:.2f} paper 9 earlier -16" in words


@pytest.mark.parametrize("option", ["--alpha=nan", "--nodes=65", "--period=inf", "--misfire=1"])
def test_a_bad_value_is_a_usage_error(capsys, option):
    assert main([*COMMAND, option]) == 2
    out, err = capsys.readouterr()
    assert not out
    assert f"{option[2:].partition('=')[0]} must be" in err
