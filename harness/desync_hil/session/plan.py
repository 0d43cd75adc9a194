"""Plans: which checks and cells a run holds."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from desync_hil.analysis.setup import check_runnable
from desync_hil.checks import CHECKS
from desync_hil.errors import InputError
from desync_hil.model import ALGORITHMS, Cell
from desync_hil.runner.options import MOST_TRIALS, Plan
from desync_hil.testbed import FileModel, read_model
from desync_hil.testbed.fields import Integer, Text, refuse_later_format, suggest
from desync_hil.testbed.reader import default_name

_FORMAT = 1
_CELLS_MAX = 5000


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _one_of(choices: Sequence[str]) -> AfterValidator:
    def check(word: str) -> str:
        if word.lower() not in choices:
            raise ValueError(f"{word!r} is not known; {suggest(word, choices)}")
        return word.lower()

    return AfterValidator(check)


_SOME = (BeforeValidator(_listed), Field(min_length=1))


class Grid(FileModel):
    """A block of a plan's cells, with a cell for every combination of these values."""

    algorithm: Annotated[tuple[Annotated[str, _one_of(ALGORITHMS)], ...], *_SOME] = ALGORITHMS
    nodes: Annotated[tuple[Annotated[Integer, Field(ge=2, le=64)], ...], *_SOME] = (4, 8, 16)
    alpha: Annotated[tuple[Annotated[float, Field(gt=0, lt=1)], ...], *_SOME] = (0.35, 0.75)
    threshold: Annotated[tuple[Annotated[float, Field(gt=0, lt=0.5)], ...], *_SOME] = (0.001, 0.02)
    period: Annotated[tuple[Annotated[float, Field(gt=0)], ...], *_SOME] = (1.0,)

    def cells(self) -> list[Cell]:
        axes = self.algorithm, self.nodes, self.alpha, self.period, self.threshold
        size = prod(map(len, axes))
        if size > _CELLS_MAX:
            raise InputError(f"that is {size} cells; the most is {_CELLS_MAX}")
        cells = [Cell(name, w, alpha, b, period) for name, w, alpha, period, b in product(*axes)]
        for cell in cells:
            check_runnable(cell)
        return cells

    @model_validator(mode="after")
    def _check_cells(self) -> Self:
        self.cells()
        return self


class PlanFile(FileModel):
    format: Integer = Field(default=_FORMAT, ge=1)
    name: Text
    trials: Integer | None = Field(default=None, ge=1, le=MOST_TRIALS)
    checks: Annotated[
        tuple[Annotated[str, _one_of(["all", "none", *CHECKS])], ...], BeforeValidator(_listed)
    ] = ("all",)
    cells: Annotated[tuple[Grid, ...], BeforeValidator(_listed)] = (Grid(),)

    @model_validator(mode="before")
    @classmethod
    def _check_format(cls, data: Any) -> Any:
        refuse_later_format(data, _FORMAT)
        return data


_PAPER_CELLS = {"alpha": [n / 100 for n in range(5, 100, 10)]}
_BUILT_IN: dict[str, dict[str, Any]] = {
    "smoke": {
        "checks": [name for name, check in CHECKS.items() if check.in_smoke],
        "cells": {"nodes": 4, "alpha": 0.75, "threshold": 0.02, "period": 0.25},
    },
    "default": {},
    "paper": {"checks": "none", "cells": _PAPER_CELLS},
    "night": {"cells": _PAPER_CELLS},
}


def load_plan(name_or_path: str, axes: Mapping[str, tuple[Any, ...]]) -> Plan:
    """Load a built-in plan or a file, or raise InputError. `axes` replace those of each grid."""
    path = Path(name_or_path)
    if name_or_path in _BUILT_IN:
        file = PlanFile.model_validate({"name": name_or_path, **_BUILT_IN[name_or_path]})
    elif path.suffix or path.name != name_or_path or path.exists():
        file = read_model(path, PlanFile, {"name": default_name(path)})
    else:
        advice = suggest(name_or_path, _BUILT_IN)
        raise InputError(f"no plan named {name_or_path!r}; {advice} A YAML file works too.")
    grids = file.cells
    if not grids and axes:
        grids = (Grid(),)
    cells = [cell for grid in grids for cell in grid.model_copy(update=axes).cells()]
    checks = [name for name in CHECKS if name in file.checks or "all" in file.checks]
    if not cells and not checks:
        raise InputError(f"{name_or_path}: the plan has neither checks nor cells")
    return Plan(file.name, tuple(checks), tuple(dict.fromkeys(cells)), file.trials)
