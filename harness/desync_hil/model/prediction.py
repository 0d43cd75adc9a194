"""The answer that every model gives."""

from dataclasses import dataclass

MODELS = ("reference", "paper")


@dataclass(frozen=True)
class Prediction:
    """Firings until a node converges. `mean` and `sd` are None where the model has none."""

    model: str
    mean: float | None
    sd: float | None = None
    note: str | None = None
