"""The models that a cell can be judged against, by name."""

from desync_hil.errors import InputError
from desync_hil.model.algorithms import algorithm_of
from desync_hil.model.cell import PAPER_NOISE, Cell, Noise
from desync_hil.model.paper import closed_form
from desync_hil.model.prediction import MODELS, Prediction
from desync_hil.model.reference import forecast


def predict(cell: Cell, model: str = "reference", noise: Noise = PAPER_NOISE) -> Prediction:
    """One model's prediction. Where the model has none, `mean` is None and `note` says why."""
    if model not in MODELS:
        raise InputError(f"model must be {' or '.join(MODELS)}, not {model!r}")
    if model == "paper":
        return closed_form(cell, noise)
    try:
        expected = forecast(cell, noise)
    except InputError as error:
        return Prediction(None, note=str(error), model=model)
    return Prediction(expected.mean, expected.sd, model=model)


def earlier_estimate(cell: Cell) -> Prediction:
    """The paper's equation 3 for DESYNC, or its equation 5 for PCO. Neither is fit to be a gate."""
    mean, note = algorithm_of(cell).earlier_estimate(cell)
    return Prediction(mean, note=note, model="earlier")
