"""Numbers that would overflow later are refused when a test gives them."""

import pytest

from desync_hil import InputError, Prediction
from desync_hil.api import arguments


@pytest.mark.parametrize(
    ("mean", "sd", "named"), [(12, 1e-320, "sd"), (12, 1e308, "sd"), (1e308, 4, "mean")]
)
def test_a_prediction_that_could_not_be_judged_is_refused(mean, sd, named):
    with pytest.raises(InputError, match=f"the model's {named} must be a number of firings from"):
        arguments.prediction(Prediction(mean, sd))
