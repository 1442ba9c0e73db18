"""Distributions of matrices with orthonormal columns.

Their densities are relative to the uniform distribution on the manifold.
"""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform

from . import stiefel_draws
from .kernel_op import KernelOp, draw_and_advance
from .stiefel_transform import StiefelTransform
from .symbolic import DrawnRV

_ROUNDING = 1e-6
_langevin_start = KernelOp(stiefel_draws.langevin_start, ndim=2)
_bingham_start = KernelOp(stiefel_draws.bingham_start, ndim=2)


class StiefelRV(DrawnRV):
    """A random frame. The last parameter says whether its first column is positive."""

    draws: ClassVar[KernelOp]

    @classmethod
    def draw(cls, rng: Any, batch: Any, *parameters: Any) -> tuple[Any, Any]:
        """Hand a random seed to the kernel."""
        next_rng, seed = draw_and_advance(pm.Uniform, rng, lower=0.0, upper=2.0**53)
        frames = cls.draws(seed, pt.prod(pt.as_tensor(batch)) if batch else 1, *parameters)
        shape = parameters[0].shape[0], parameters[-2].shape[-1]
        return next_rng, frames.reshape((*(batch or ()), *shape))


class MatrixLangevinRV(StiefelRV):
    """The random variable behind `MatrixLangevin`."""

    name = "matrix_langevin"
    extended_signature = "[rng],[size],(n,k),()->[rng],(n,k)"
    _print_name = ("MatrixLangevin", "\\operatorname{MatrixLangevin}")
    draws = KernelOp(stiefel_draws.langevin_draws, ndim=3)


class StiefelUniformRV(MatrixLangevinRV):
    """The random variable behind `StiefelUniform`."""

    name = "stiefel_uniform"
    _print_name = ("StiefelUniform", "\\operatorname{StiefelUniform}")


class MatrixBinghamRV(StiefelRV):
    """The random variable behind `MatrixBingham`."""

    name = "matrix_bingham"
    extended_signature = "[rng],[size],(n,n),(k),()->[rng],(n,k)"
    _print_name = ("MatrixBingham", "\\operatorname{MatrixBingham}")
    draws = KernelOp(stiefel_draws.bingham_draws, ndim=3)


class MatrixLangevin(pm.Continuous):
    r"""Orthonormal columns that lean towards those of ``F``: the matrix von Mises-Fisher.

    .. math:: p(U) \propto \exp \operatorname{tr}(F^\top U)

    The log density **lacks its constant**, which depends on the singular values of ``F``. Do not
    give those a prior. Draws are exact, by rejection. After 50 rejections in a row, a draw is
    instead the end of its own Markov chain of 300 sweeps from the mode.

    Parameters
    ----------
    F : tensor_like of shape (n_rows, n_columns)
        The mode times the concentrations.
    positive_first_column : bool, default False
        Keep every entry of the first column positive. The missing constant then depends on all
        of ``F``.

    Examples
    --------
    >>> import numpy as np, pymc as pm
    >>> from slabwise.models.distributions import MatrixLangevin
    >>> U = pm.draw(MatrixLangevin.dist(1e4 * np.eye(4, 2)), random_seed=1)
    >>> np.allclose(U, np.eye(4, 2), atol=0.05)
    True
    """

    rv_type = MatrixLangevinRV
    rv_op = MatrixLangevinRV.rv_op

    @classmethod
    def dist(cls, F: Any, *, positive_first_column: bool = False, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        F = _parameter("F", F, 2)
        _check_shape(*F.type.shape)
        return super().dist([F, pt.constant(bool(positive_first_column))], **kwargs)

    def support_point(rv: Any, size: Any, F: Any, positive: Any) -> Any:
        """Start at the mode."""
        return pt.zeros_like(rv) + _langevin_start(F, positive)

    def logp(value: Any, F: Any, positive: Any) -> Any:
        """Return the log density, without its constant."""
        return _on_support(value, positive, (F * value).sum(axis=(-2, -1)))


class StiefelUniform(pm.Continuous):
    r"""Orthonormal columns that point anywhere: the Haar distribution.

    The log density is normalised: it is 0, or ``n_rows`` times log 2 with a positive first column.
    Draws are exact.

    Parameters
    ----------
    n_rows, n_columns : int
        There are at most as many columns as rows. NUTS keeps the sign of a square matrix's
        determinant.
    positive_first_column : bool, default False
        Keep every entry of the first column positive.

    Examples
    --------
    >>> import numpy as np, pymc as pm
    >>> from slabwise.models.distributions import StiefelUniform
    >>> U = pm.draw(StiefelUniform.dist(5, 2, positive_first_column=True), random_seed=1)
    >>> np.allclose(U.T @ U, np.eye(2)), bool((U[:, 0] > 0).all())
    (True, True)
    """

    rv_type = StiefelUniformRV
    rv_op = StiefelUniformRV.rv_op

    @classmethod
    def dist(
        cls, n_rows: int, n_columns: int, *, positive_first_column: bool = False, **kwargs: Any
    ) -> Any:
        """Create the distribution outside a model."""
        _check_shape(n_rows, n_columns)
        F = pt.constant(np.zeros((n_rows, n_columns)))
        return super().dist([F, pt.constant(bool(positive_first_column))], **kwargs)

    def support_point(rv: Any, size: Any, F: Any, positive: Any) -> Any:
        """Start at a fixed frame."""
        return pt.zeros_like(rv) + _langevin_start(F, positive)

    def logp(value: Any, F: Any, positive: Any) -> Any:
        """Return the normalised log density."""
        return _on_support(value, positive, np.log(2) * positive * F.shape[0])


class MatrixBingham(pm.Continuous):
    r"""Orthonormal columns that lean, with either sign, towards eigenvectors of ``A``.

    .. math:: p(U) \propto \exp \operatorname{tr}(\operatorname{diag}(b)\, U^\top A U)

    The log density **lacks its constant**, which depends on ``b`` and on the eigenvalues of ``A``.
    Do not give those a prior. Each draw is the end of its own Markov chain of 300 sweeps from a
    mode, so draws are independent but not exact.

    Parameters
    ----------
    A : tensor_like of shape (n_rows, n_rows)
        Only its symmetric part matters.
    b : tensor_like of shape (n_columns,)
        The weight of each column.
    positive_first_column : bool, default False
        Keep every entry of the first column positive. The missing constant then depends on all
        of ``A``.

    Examples
    --------
    >>> import numpy as np, pymc as pm
    >>> from slabwise.models.distributions import MatrixBingham
    >>> U = pm.draw(MatrixBingham.dist(np.diag([2.0, 1, 0, 0]), [2e4, 1e4]), random_seed=1)
    >>> np.allclose(abs(U), np.eye(4, 2), atol=0.05)
    True
    """

    rv_type = MatrixBinghamRV
    rv_op = MatrixBinghamRV.rv_op

    @classmethod
    def dist(cls, A: Any, b: Any, *, positive_first_column: bool = False, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        A, b = _parameter("A", A, 2), _parameter("b", b, 1)
        if len(set(A.type.shape) - {None}) > 1:
            raise ValueError(f"A must be square, but has shape {A.type.shape}.")
        _check_shape(A.type.shape[0], b.type.shape[0])
        return super().dist([A, b, pt.constant(bool(positive_first_column))], **kwargs)

    def support_point(rv: Any, size: Any, A: Any, b: Any, positive: Any) -> Any:
        """Start at a mode."""
        return pt.zeros_like(rv) + _bingham_start(A, b, positive)

    def logp(value: Any, A: Any, b: Any, positive: Any) -> Any:
        """Return the log density, without its constant."""
        return _on_support(value, positive, (b * value * (A @ value)).sum(axis=(-2, -1)))


def _parameter(name: str, value: Any, ndim: int) -> Any:
    tensor = pt.as_tensor(value)
    if tensor.ndim != ndim:
        raise ValueError(f"{name} must have {ndim} dimensions, but has {tensor.ndim}.")
    if not np.isfinite(getattr(tensor, "data", 0.0)).all():
        raise ValueError(f"{name} must be finite.")
    return tensor.astype("float64")


def _check_shape(n_rows: int | None, n_columns: int | None) -> None:
    if n_rows is not None and n_columns is not None and (n_rows < 2 or not 0 < n_columns <= n_rows):
        raise ValueError(
            "Orthonormal columns need at least 2 rows, and from 1 to as many columns as rows, "
            f"not the shape ({n_rows}, {n_columns})."
        )


def _on_support(value: Any, positive: Any, density: Any) -> Any:
    error = pt.abs(value.mT @ value - pt.eye(value.shape[-1])).max(axis=(-2, -1))
    has_signs = (value[..., 0] > 0).all(axis=-1) | pt.eq(positive, 0)
    return pt.switch((error < _ROUNDING) & has_signs, density, -np.inf)


@_default_transform.register(StiefelRV)
def _stiefel_transform(op: StiefelRV, rv: Any) -> StiefelTransform:
    return StiefelTransform(bool(rv.owner.inputs[-1].eval(mode="FAST_COMPILE").any()))
