"""The deterministic route, for every model."""

from typing import Any

import pymc as pm

from .core.marginals import reconciled
from .core.model_reader import ModelReader
from .core.results import assemble_fit
from .core.work import working
from .families import FAMILIES


def fit(
    model: pm.Model | None = None, *, progressbar: bool = True, executor: Any = None, **options: Any
) -> Any:
    """Solve a model as `slabwise.fit` does, without judging how well it fits."""
    reader = ModelReader(model)
    with working(progressbar, executor) as work:
        groups = reconciled(FAMILIES[reader.stamp].fit(reader, work, **options))
    return assemble_fit(reader, groups)
