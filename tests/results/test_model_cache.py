import numpy as np
import pytest

from desync_hil import Cell, Noise
from desync_hil.results.model_cache import _cached

CELL = Cell("pco", 4, 0.75, 0.02)


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    monkeypatch.setenv("DESYNC_HIL_CACHE", str(tmp_path / "cache"))
    return lambda value, noise=Noise(): int(  # noqa: B008
        _cached(CELL, noise, lambda: np.full((50, 4), value))[0, 0]
    )


def test_samples_are_simulated_once_for_each_noise(fetch):
    assert [fetch(1), fetch(2), fetch(3, Noise(0.5))] == [1, 1, 3]


def test_a_damaged_entry_is_never_believed(fetch, tmp_path):
    fetch(1)
    (path,) = (tmp_path / "cache").iterdir()
    whole = path.read_bytes()
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        assert fetch(1) == 1
    path.write_bytes(whole[:-20])
    assert [fetch(2), fetch(3)] == [2, 2]


def test_a_cache_that_cannot_be_written_only_costs_time(fetch, tmp_path):
    (tmp_path / "cache").write_text("a file")
    assert [fetch(1), fetch(2)] == [1, 2]
