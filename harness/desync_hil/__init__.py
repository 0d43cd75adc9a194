"""Hardware-in-the-loop tests for DESYNC and PCO firmware on iMote2 motes.

The names here are the public API. They load on first use, as pytest imports this
package on every start.
"""

import importlib
from typing import TYPE_CHECKING

_HOMES = {
    "Bench": "api.rack",
    "Rack": "api.rack",
    "Cell": "model",
    "DesyncHilError": "errors",
    "FirmwareError": "errors",
    "Frame": "experiment.listener",
    "InputError": "errors",
    "Measurement": "analysis.measurement",
    "Node": "api.node",
    "Noise": "model",
    "Prediction": "model",
    "RackError": "errors",
    "Result": "experiment.result",
    "Scenario": "experiment.scenario",
    "assert_within_limits": "analysis.measurement",
    "assert_within_model": "experiment.result",
    "predict": "model",
}

__all__ = [
    "Bench",
    "Cell",
    "DesyncHilError",
    "FirmwareError",
    "Frame",
    "InputError",
    "Measurement",
    "Node",
    "Noise",
    "Prediction",
    "Rack",
    "RackError",
    "Result",
    "Scenario",
    "assert_within_limits",
    "assert_within_model",
    "predict",
]

if TYPE_CHECKING:
    from desync_hil.analysis.measurement import Measurement, assert_within_limits
    from desync_hil.api.node import Node
    from desync_hil.api.rack import Bench, Rack
    from desync_hil.errors import DesyncHilError, FirmwareError, InputError, RackError
    from desync_hil.experiment.listener import Frame
    from desync_hil.experiment.result import Result, assert_within_model
    from desync_hil.experiment.scenario import Scenario
    from desync_hil.model import Cell, Noise, Prediction, predict
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
