"""Fit a biclustering whose blocks are rough."""

from dataclasses import replace
from typing import Any

from ....core.structure_fit import checked_path
from ..fitting import ProductFit
from ..solver import Products
from .reading import TEXTURE, read_rough


class RoughFitting(ProductFit):
    """The fitted values are the blocks' levels. The offsets count as noise."""

    is_approximate = True

    def read(self, *, refine: bool = True, spike_variances: Any = None) -> Products:
        """Read the model, and the options of the path."""
        structures = read_rough(self.reader)
        self.problem = structures.problem
        return replace(structures, refine=refine, spike_variances=checked_path(spike_variances))

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Add the rest of the texture."""
        return super().columns(estimates) | {
            name: ("candidate", [each.texture[at] for each in estimates])
            for at, name in enumerate(TEXTURE[2:], start=2)
        }
