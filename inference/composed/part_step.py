"""What a step for one part of any model needs: that part's parameters, and the rest's density."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator
from pytensor.graph.replace import graph_replace

from ..core.step import Point


class PartStep(BlockedStep):
    """Moves the structure of one variable, and leaves the other variables to PyMC's own steps."""

    rv_type: ClassVar[type]
    distribution: ClassVar[str]
    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"structure_changes": (np.int64, [])}

    def __init__(
        self, variable: Any, *, model: pm.Model | None = None, rng: Any = None, blocked: bool = True
    ) -> None:
        self.model, self.rng = pm.modelcontext(model), get_random_generator(rng)
        is_free = any(variable is each for each in self.model.free_RVs)
        if not (is_free and issubclass(type(variable.owner.op), self.rv_type)):
            raise TypeError(
                f"{type(self).__name__} takes an unobserved {self.distribution} variable of the "
                f"model, which {variable!r} is not."
            )
        self.variable, self.value = variable, self.model.rvs_to_values[variable]
        self.parameters = list(variable.owner.op.dist_params(variable.owner))
        self._names = [each.name for each in self.model.value_vars]

    def compiled(self, outputs: list[Any], inputs: tuple[Any, ...] = ()) -> Callable[..., Any]:
        """Compile a function of a point, and then of some more inputs."""
        function = self.model.compile_fn(
            self.model.replace_rvs_by_values(outputs),
            inputs=[*self.model.value_vars, *inputs],
            point_fn=False,
            on_unused_input="ignore",
        )
        function.trust_input = True
        return partial(_at_point, function, self._names)

    def compiled_rest(self, inputs: tuple[Any, ...], values: dict[Any, Any]) -> Callable[..., Any]:
        """Compile the log density of all but the variable's own prior, at other ``values``."""
        return self.compiled([graph_replace(self.rest(), values, strict=False)], inputs)

    def rest(self) -> Any:
        """Return the log density of all but the variable's own prior."""
        factors = [*self.model.basic_RVs, *self.model.potentials]
        others = [each for each in factors if each is not self.variable]
        return self.model.logp(others) if others else pt.zeros(())


class ChosenByPyMC(PartStep):
    """A step that ``pm.sample`` makes by itself, one for each variable that it claims."""

    default_blocked = False

    def __init__(
        self,
        vars: Any,
        *,
        model: pm.Model | None = None,
        rng: Any = None,
        blocked: bool = False,
        initial_point: Point | None = None,
        compile_kwargs: Any = None,
    ) -> None:
        model, self._point = pm.modelcontext(model), initial_point
        (value,) = vars
        super().__init__(model.values_to_rvs.get(value, value), model=model, rng=rng)
        self.set_up()

    @classmethod
    def offer(cls) -> None:
        """Put the step first among PyMC's, since a tie goes to the earliest."""
        STEP_METHODS.insert(0, cls)

    def set_up(self) -> None:
        """Prepare whatever the step needs beyond its variable."""

    def first_point(self) -> Point:
        """Return where the chains start."""
        return self._point or self.model.initial_point()


def _at_point(function: Any, names: list[str], point: Point, *more: np.ndarray) -> list[np.ndarray]:
    return function(*(np.asarray(point[name]) for name in names), *more)
