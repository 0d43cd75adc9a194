import dataclasses
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from desync_hil.errors import InputError
from desync_hil.model import Cell, Noise, predict

CELL = Cell("pco", 8, 0.75, 0.001)
NOT_NUMBERS = [math.nan, math.inf, -math.inf, True, False, "0.25", None, 1j, 10**400]
OUT_OF_RANGE = {
    "algorithm": (["firefly", ""], "desync or pco"),
    "nodes": ([1, 65, -4, 8.5, "8"], "from 2 to 64"),
    "alpha": ([0, 1, -0.1], "above 0 and below 1"),
    "threshold": ([0, 0.5], "above 0 and below 0.5"),
    "period": ([0, -1], "seconds above 0"),
    "sigma_ms": ([-0.1], "0 or more"),
    "misfire": ([-0.1, 1], "0 or more and below 1"),
}


@pytest.mark.parametrize("name", OUT_OF_RANGE)
def test_a_bad_value_is_named_with_its_range(name):
    values, wanted = OUT_OF_RANGE[name]
    for value in values + NOT_NUMBERS:
        with pytest.raises(InputError, match=f"^{name} must be .*{wanted}") as caught:
            dataclasses.replace(CELL if hasattr(CELL, name) else Noise(), **{name: value})
        assert str(caught.value).endswith(f"not {value!r}")


def test_an_unknown_model_is_refused():
    with pytest.raises(InputError, match="reference or paper, not 'exact'"):
        predict(CELL, "exact")


def test_spellings_of_one_cell_are_one_cell():
    other = Cell("PCO", np.int64(8), np.float32(0.75), np.float64(0.001), period=1)
    assert {CELL, other} == {CELL}
    assert str(other) == "pco-W8-a0.75-b0.001"


@pytest.mark.parametrize(("period", "suffix"), [(0.5, "-T0.5"), (2, "-T2"), (10.0, "-T10")])
def test_the_id_shows_a_period_other_than_one(period, suffix):
    assert str(dataclasses.replace(CELL, period=period)) == f"{CELL}{suffix}"


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.sampled_from(["alpha", "threshold", "period"]), st.floats(1e-12, 0.49))
def test_the_closest_cells_have_distinct_ids(name, value):
    one = dataclasses.replace(CELL, **{name: value})
    other = dataclasses.replace(CELL, **{name: math.nextafter(value, 1)})
    assert str(one) != str(other)


def test_naming_a_cell_does_not_load_numpy():
    code = "import sys; from desync_hil.model import Cell, MODELS; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
