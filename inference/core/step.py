"""What the package's step methods share. Each samples a builder's whole model."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence
from pymc.util import get_random_generator
from scipy.special import expit, logit

from ...models.building import builder_of
from .model_reader import ModelReader

Point = dict[str, np.ndarray]


class ModelStep(BlockedStep):
    """Updates every free variable of a builder's model. ``pm.sample`` picks it by itself.

    Points hold the variables as the model names them: on their own scales, and in the user's units.

    Parameters
    ----------
    dispersed : bool, default False
        Start each chain from a point of the step's own choosing, as `slabwise.sample` does.
    thin : int, default 1
        Make this many draws for each one that is returned.
    """

    builders: ClassVar[tuple[str, ...]] = ()
    default_blocked = True
    #: The log prior of each draw's structure turns frequencies into Bayes factors.
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"log_prior": (np.float64, [])}

    @classmethod
    def claim(cls, builder: str) -> None:
        """Have ``pm.sample`` pick this step for a builder's models."""
        cls.builders = (*cls.__dict__.get("builders", ()), builder)
        if cls not in STEP_METHODS:
            # First, because a tie goes to the earliest, and PyMC claims binary variables too.
            STEP_METHODS.insert(0, cls)

    def __init__(
        self,
        vars: Any = None,
        *,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        rng: Any = None,
        blocked: bool = True,
        dispersed: bool = False,
        thin: int = 1,
    ) -> None:
        reader = ModelReader(model)
        self.prepare(reader)
        self.vars = reader.model.value_vars
        if vars is not None and len(vars) != len(self.vars):
            raise reader.refusal("another step method was given some of its variables")
        self.rng, self.dispersed, self.tune = get_random_generator(rng), dispersed, True
        self._names = {rv.name: reader.model.rvs_to_values[rv].name for rv in reader.model.free_RVs}
        self._is_started, self.thin = False, thin

    @classmethod
    def competence(cls, var: Any, has_grad: bool = False) -> Competence:
        """Claim the variables that one of ``builders`` made, and no others."""
        return Competence.IDEAL if builder_of(var) in cls.builders else Competence.INCOMPATIBLE

    def reset_tuning(self) -> None:
        """Forget the last chain."""
        self._is_started, self.tune = False, True

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Make one draw."""
        if not self._is_started:
            self.start({name: _maps(name, key)[1](point[key]) for name, key in self._names.items()})
            self._is_started = True
        for _ in range(self.thin):
            values, stats = self.draw()
        new_point = {
            key: np.asarray(_maps(name, key)[0](values[name]), point[key].dtype).reshape(
                point[key].shape
            )
            for name, key in self._names.items()
        }
        return new_point, [stats]

    @abstractmethod
    def prepare(self, reader: ModelReader) -> None:
        """Read the model once for all chains, and refuse one that was changed."""

    @abstractmethod
    def start(self, point: Point) -> None:
        """Set up a chain at ``point`` or, if ``self.dispersed``, at a start of its own."""

    @abstractmethod
    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain. Return a value for every free variable, and the statistics."""


class Family(NamedTuple):
    """``fit`` takes a reader, the work and its own options, and returns a result's groups."""

    fit: Callable[..., dict[str, xr.Dataset]]
    step: type[ModelStep]


@cache
def _maps(name: str, key: str) -> tuple[Any, Any]:
    """Return the map from a variable's own scale to PyMC's, and its inverse."""
    return {
        name: (np.asarray, np.array),
        f"{name}_log__": (np.log, np.exp),
        f"{name}_logodds__": (logit, expit),
    }[key]
