"""Predictions of how many firings a network takes to converge. It needs only NumPy."""

import importlib
from typing import TYPE_CHECKING

from desync_hil.model.cell import ALGORITHMS, Cell, Noise
from desync_hil.model.prediction import MODELS, Prediction

__all__ = [
    "ALGORITHMS",
    "MODELS",
    "Cell",
    "Forecast",
    "Noise",
    "Prediction",
    "earlier_estimate",
    "forecast",
    "predict",
]

# NumPy loads on first use, so that naming a cell does not slow pytest's start.
_LAZY = {
    "Forecast": "reference",
    "forecast": "reference",
    "predict": "models",
    "earlier_estimate": "models",
}

if TYPE_CHECKING:
    from desync_hil.model.models import earlier_estimate, predict
    from desync_hil.model.reference import Forecast, forecast
else:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
