"""Record the draws of `sample` with less compiling, time and memory than PyMC's default takes."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pymc as pm
from pymc.backends.ndarray import NDArray
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import ancestors

from .models.distributions.kernel_op import KernelOp

# Interpreting the deterministic variables of this many draws takes as long as loading their code.
_MOST_INTERPRETED = 2_500
# Below this many bytes in one chain, PyMC's copy of a variable is not worth avoiding.
_LARGE_BYTES = 1e6
#: With any of these arguments of ``pm.sample``, the user may want more than `KeptDraws` holds.
NEEDS_WHOLE_TRACE = {"callback", "discard_tuned_samples", "idata_kwargs", "trace", "var_names"}


class KeptDraws(NDArray):
    """A trace that leaves out the tuning, and whose copies share one compiled function.

    PyMC copies all the draws into its result, and so holds them twice. After `hold_back` it gets
    stand-ins of no size for the large variables, which `hand_over` replaces one chain at a time.
    """

    _held: dict[str, dict[int, np.ndarray]] | None = None

    def __copy__(self) -> Self:
        shared = "model", "vars", "fn", "var_shapes", "var_dtypes"
        copied = type(self)(**{name: getattr(self, name) for name in shared})
        copied._held = self._held
        return copied

    def _slice(self, idx: slice) -> Any:
        sliced = super()._slice(idx)
        sliced._held = self._held
        return sliced

    def record(self, point: Any, sampler_stats: Any = None, *, in_warmup: bool) -> None:
        """Leave the rows of the tuning unwritten, so that they take no memory."""
        if in_warmup:
            self.draw_idx += 1
        else:
            super().record(point, sampler_stats, in_warmup=in_warmup)

    def hold_back(self) -> None:
        """Keep the large variables from whatever reads this trace or its copies."""
        self._held = {}

    def get_values(self, varname: str, burn: int = 0, thin: int = 1) -> np.ndarray:
        """Return a variable's draws, or a stand-in of their shape."""
        values = super().get_values(varname, burn, thin)
        if self._held is None or values.nbytes < _LARGE_BYTES:
            return values
        self._held.setdefault(varname, {})[self.chain] = values
        return np.empty(values.shape, np.dtype([]))

    def hand_over(self, result: Any) -> None:
        """Move what was held back into the result of ``pm.sample``."""
        for name, chains in (self._held or {}).items():
            variable = result["posterior"][name].variable
            variable.data = whole = np.empty(variable.shape, self.var_dtypes[name])
            for place, chain in enumerate(list(chains)):
                whole[place] = chains.pop(chain)


class InterruptWatch:
    """A callback that ends a run after Ctrl-C. On one core, PyMC would go on to the next chain."""

    def __init__(self, step: Any, length: int, callback: Callable[..., None] | None) -> None:
        self._step, self._first_rng, self._length, self._callback = step, step.rng, length, callback
        self._n_recorded = 0

    def __call__(self, *, trace: Any, draw: Any) -> None:
        """Stop a chain that began before those ahead of it were whole."""
        # PyMC seeds the step where it runs, so here only if the chains take turns.
        takes_turns = self._step.rng is not self._first_rng
        if takes_turns and self._n_recorded < draw.chain * self._length:
            raise KeyboardInterrupt
        self._n_recorded += 1
        if self._callback is not None:
            self._callback(trace=trace, draw=draw)


def recording_flags(model: pm.Model, n_draws: int) -> dict[str, Any]:
    """Return PyTensor's flags for the function that computes each draw's deterministic variables.

    PyTensor caches no graph that calls a kernel, so it would compile that one in every run.
    """
    recorded = set(ancestors(model.deterministics, model.basic_RVs)) - set(model.basic_RVs)
    calls_kernel = any(each.owner and isinstance(each.owner.op, KernelOp) for each in recorded)
    if calls_kernel or n_draws <= _MOST_INTERPRETED:
        return {"mode": Mode(linker="py", optimizer="fast_compile")}
    return {}
