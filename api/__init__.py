"""PyMC models for Bayesian structure selection, with fast inference written for each.

Build a model with `slabwise.models`, solve it with `fit`, and read the result with `summary` and
`slabwise.diagnostics`.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import diagnostics, models, terms
    from .diagnostics.summary import summary
    from .examples import load_example
    from .fitting import fit
    from .inference.analyses.beta_sensitivity import vary_beta
    from .inference.analyses.delta_selection import select_delta
    from .inference.analyses.prediction import predict
    from .inference.analyses.stability import bicluster_stability
    from .inference.composed import CutStep, EffectStep
    from .reading import read_table
    from .sampling import sample
    from .saving import load, save

__all__ = [
    "CutStep",
    "EffectStep",
    "bicluster_stability",
    "diagnostics",
    "fit",
    "load",
    "load_example",
    "models",
    "predict",
    "read_table",
    "sample",
    "save",
    "select_delta",
    "summary",
    "terms",
    "vary_beta",
]
__version__ = version(__name__)

# Loaded on first use, so that the command line can answer --help without importing PyMC.
_SUBPACKAGES = ("diagnostics", "models", "terms")
_HOME_OF = {
    "CutStep": "inference.composed",
    "EffectStep": "inference.composed",
    "vary_beta": "inference.analyses.beta_sensitivity",
    "bicluster_stability": "inference.analyses.stability",
    "select_delta": "inference.analyses.delta_selection",
    "fit": "fitting",
    "predict": "inference.analyses.prediction",
    "load": "saving",
    "load_example": "examples",
    "read_table": "reading",
    "sample": "sampling",
    "save": "saving",
    "summary": "diagnostics.summary",
}


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f".{name}", __name__)
    if name in _HOME_OF:
        return getattr(import_module(f".{_HOME_OF[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
