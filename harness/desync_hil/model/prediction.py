"""The answer that every model gives."""

from dataclasses import dataclass

MODELS = ("reference", "paper")
#: In the place of those: figures that a test gives, and no verdict at all.
OWN_MODEL, NO_MODEL = "own", "none"


@dataclass(frozen=True)
class Prediction:
    """Firings until a node converges. `mean` and `sd` are None where the model has none."""

    mean: float | None
    sd: float | None = None
    note: str | None = None
    model: str = OWN_MODEL
