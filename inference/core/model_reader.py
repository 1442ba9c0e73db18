"""Take the data and the hyperparameters from a PyMC model, without compiling it."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors
from pytensor.scalar import Cast

from ...models.building import FORMAT_VARIABLE, MODEL_DIMENSION, TERMS, builder_of, defining
from ...models.defaults import refresh
from ...models.inputs.labels import as_coordinate
from ...models.inputs.messages import name_some
from ...models.likelihoods.tails import noise_variables
from ...models.switches import SUFFIX, switch_names


class ModelReader:
    """A model from one of the builders, as a solver sees it."""

    def __init__(self, model: pm.Model | None) -> None:
        if not isinstance(model, pm.Model | None):
            raise TypeError(f"Expected a model from slabwise.models, not {type(model).__name__}.")
        self.model = pm.modelcontext(model)
        if self.model.coords.get(MODEL_DIMENSION, (TERMS,)) == (TERMS,):
            raise ValueError(
                "This model did not come from a builder in slabwise.models, so slabwise has no "
                "solver for it. Use pm.sample."
            )
        # PyMC 5's sample_posterior_predictive lists the observed variable again, which breaks logp.
        observed = self.model.observed_RVs
        while len(set(observed)) < len(observed):
            observed.remove(max(observed, key=observed.count))
        self.stamp: str = str(self.model.coords[MODEL_DIMENSION][0])
        self.builder = self.stamp.partition("/")[0]
        self._coordinates: dict[str, np.ndarray] = {}
        if not isinstance(self.model[FORMAT_VARIABLE], SharedVariable):
            raise self.refusal("its data were frozen, as by freeze_dims_and_data")
        refresh(self.model)

    def has(self, name: str) -> bool:
        """Tell whether the model has a variable of this name."""
        return name in self.model.named_vars

    def is_data(self, name: str) -> bool:
        """Tell whether the model has a data variable of this name."""
        return self.has(name) and self.model[name] in self.model.data_vars

    def data(self, name: str, *, gaps: bool = False) -> np.ndarray:
        """Return a data variable's present value. NaN is allowed only with ``gaps``."""
        values = self._raw(name)
        if np.isinf(values).any() or (not gaps and np.isnan(values).any()):
            raise ValueError(f"The model's {name!r} has been set to values that are not finite.")
        return values

    def positive(self, name: str) -> np.ndarray:
        """Return a hyperparameter that must be positive."""
        values = self.data(name)
        if (values <= 0).any():
            raise ValueError(f"The model's {name!r} must be positive, but is {values}.")
        return values

    def chances(self, name: str, length: int | None = None) -> np.ndarray:
        """Return a hyperparameter that must be probabilities, ``length`` of them if given."""
        values = self.data(name)
        length = length or values.size
        if values.size != length or values.min() < 0 or not np.isclose(values.sum(), 1):
            raise ValueError(f"The model's {name!r} must be {length} probabilities that sum to 1.")
        return values

    def log_chances(self, name: str) -> np.ndarray:
        """Return the logs of `chances`, which are -inf for what is ruled out."""
        with np.errstate(divide="ignore"):
            return np.log(self.chances(name))

    def require_unchanged(
        self, free: Collection[str], deterministic: Collection[str] = (), observed: str = "obs"
    ) -> None:
        """Refuse a model whose random variables are not those that its builder made."""
        model, of_noise = self.model, noise_variables(self.model)
        free, deterministic = [*free, *of_noise[0]], [*deterministic, *of_noise[1]]
        free += [name + SUFFIX for name in switch_names(model)[0]]
        roles = [(free, model.free_RVs), ([observed], model.observed_RVs), ((), model.potentials)]
        changed: set[str] = set(deterministic) - {var.name for var in model.deterministics}
        for expected, variables in roles:
            changed |= set(expected) ^ {variable.name for variable in variables}
        if changed:
            raise self.refusal(f"{name_some(sorted(changed))} was added, removed or fixed")
        if not self.is_data(self._source(model[observed])):
            raise self.refusal(
                f"{observed!r} was given other data, as by pm.observe, and not by pm.set_data"
            )
        above = set(ancestors(model.basic_RVs))
        for variable in model.deterministics:
            if defining(variable) in above and not builder_of(defining(variable)):
                raise self.refusal(f"{variable.name!r} was redefined, as by pm.do")

    def refusal(self, change: str) -> ValueError:
        """Return the error for a change that the solver cannot honour."""
        return ValueError(
            f"The solver for {self.builder} cannot honour this model: {change}. Build the model "
            "again, and change its priors through the builder's keywords."
        )

    def dims(self, name: str) -> tuple[str, ...]:
        """Return the dimensions of a variable."""
        return tuple(self.model.named_vars_to_dims.get(name, ()))

    def bytes_per_draw(self) -> int:
        """Return the size of one draw of the free and deterministic variables."""

        def length_of(dim: str) -> int:
            length = self.model.dim_lengths[dim]
            return int(length.get_value() if hasattr(length, "get_value") else length.eval())

        return sum(
            np.dtype(each.dtype).itemsize * math.prod(map(length_of, self.dims(each.name)))
            for each in self.model.unobserved_RVs
        )

    def labelled(self, values: Any, dims: tuple[str, ...]) -> xr.DataArray:
        """Put values on the model's coordinates."""
        values = np.asarray(values)
        coords = {dim: self._coordinate(dim, n) for dim, n in zip(dims, values.shape, strict=True)}
        return xr.DataArray(values, coords, dims)

    def _coordinate(self, dim: str, length: int) -> np.ndarray:
        labels = self.model.coords.get(dim)
        if labels is None:
            return np.arange(length)
        if len(labels) != length:
            raise self.refusal(f"the data has {length} along {dim!r}, not {len(labels)}")
        if dim not in self._coordinates:
            self._coordinates[dim] = as_coordinate(pd.Index(labels))
        return self._coordinates[dim]

    def data_groups(self) -> dict[str, xr.Dataset]:
        """Return ``observed_data`` and ``constant_data``, as ``pm.sample`` lays them out."""
        observed = {self._source(rv): rv.name for rv in self.model.observed_RVs}
        names = [variable.name for variable in self.model.data_vars]
        return {
            "observed_data": self._dataset({observed[n]: n for n in names if n in observed}),
            "constant_data": self._dataset({n: n for n in names if n not in observed}),
        }

    def _dataset(self, sources: dict[str, str]) -> xr.Dataset:
        """Gather data variables in one go, since xarray would align them anew for each."""
        variables = {key: (self.dims(name), self._raw(name)) for key, name in sources.items()}
        sizes = (zip(dims, values.shape, strict=True) for dims, values in variables.values())
        coords = {dim: self._coordinate(dim, length) for each in sizes for dim, length in each}
        return xr.Dataset(variables, coords)

    def _source(self, observed: Any) -> str:
        """Name the data behind an observed variable. PyMC casts those of a discrete one."""
        value = self.model.rvs_to_values[observed]
        is_cast = value.owner and isinstance(getattr(value.owner.op, "scalar_op", None), Cast)
        return str((value.owner.inputs[0] if is_cast else value).name)

    def _raw(self, name: str) -> np.ndarray:
        if not self.is_data(name):
            raise self.refusal(f"{name!r} is not a data variable")
        variable = self.model[name]
        values = variable.get_value() if hasattr(variable, "get_value") else variable.data
        return np.array(values.filled(np.nan) if np.ma.isMaskedArray(values) else values)
