"""Record the draws of `sample` with less compiling, time and memory than PyMC's default takes."""

from typing import Any, Self

import pymc as pm
from pymc.backends.ndarray import NDArray
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import ancestors

from .models.distributions.kernel_op import KernelOp

# Interpreting the deterministic variables of this many draws takes as long as loading their code.
_MOST_INTERPRETED = 2_500
#: With any of these arguments of ``pm.sample``, the user may want more than `KeptDraws` holds.
NEEDS_WHOLE_TRACE = {"callback", "discard_tuned_samples", "idata_kwargs", "trace", "var_names"}


class KeptDraws(NDArray):
    """A trace that leaves out the tuning, and whose copies share one compiled function."""

    def __copy__(self) -> Self:
        shared = "model", "vars", "fn", "var_shapes", "var_dtypes"
        return type(self)(**{name: getattr(self, name) for name in shared})

    def record(self, point: Any, sampler_stats: Any = None, *, in_warmup: bool) -> None:
        """Leave the rows of the tuning unwritten, so that they take no memory."""
        if in_warmup:
            self.draw_idx += 1
        else:
            super().record(point, sampler_stats, in_warmup=in_warmup)


def recording_flags(model: pm.Model, n_draws: int) -> dict[str, Any]:
    """Return PyTensor's flags for the function that computes each draw's deterministic variables.

    PyTensor caches no graph that calls a kernel, so it would compile that one in every run.
    """
    recorded = set(ancestors(model.deterministics, model.basic_RVs)) - set(model.basic_RVs)
    calls_kernel = any(each.owner and isinstance(each.owner.op, KernelOp) for each in recorded)
    if calls_kernel or n_draws <= _MOST_INTERPRETED:
        return {"mode": Mode(linker="py", optimizer="fast_compile")}
    return {}
