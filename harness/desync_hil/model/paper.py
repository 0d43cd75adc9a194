"""The `paper` model: Propositions 1 and 2, exactly as printed."""

from statistics import NormalDist

from desync_hil.model.algorithms import algorithm_of
from desync_hil.model.algorithms.search import Undefined
from desync_hil.model.cell import Cell, Noise
from desync_hil.model.prediction import Prediction

_CONFIDENCE = 0.9999
_QUANTILE = NormalDist().inv_cdf((1 + _CONFIDENCE) / 2)  # sqrt(2) erfinv(confidence)


def closed_form(cell: Cell, noise: Noise) -> Prediction:
    algorithm, sigma = algorithm_of(cell), noise.sigma(cell.period)
    try:
        if sigma > 1:
            raise Undefined("the timing error is longer than the period")
        cycles, note = algorithm.closed_form(cell, sigma, cell.threshold / _QUANTILE)
    except Undefined as error:
        note = f"Proposition {algorithm.proposition} gives no value: {error}"
        return Prediction(None, note=note, model="paper")
    return Prediction(float(cycles), note=note, model="paper")
