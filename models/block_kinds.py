"""The PyMC model of a biclustering whose kind of block is a switch."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .block_counts import StudentOrCounts, are_whole, log_margins, may_be_counts
from .building import new_model
from .cluster_noise import NORMAL_TAILS
from .defaults import follow
from .distributions.kernel_op import KernelOp
from .distributions.piece_levels import (
    LEVELS_SIGNATURE,
    add_levels,
    draw_levels,
    levels_logp,
)
from .distributions.variance import Variance
from .graphs.products import PRODUCTS
from .inputs.sides import SideInput
from .likelihoods.tails import add_observed, add_tails
from .product_priors import (
    SIDE_NAMES,
    ProductOptions,
    add_cells,
    add_noise_prior,
    add_ratio,
    add_side,
    add_sigma,
    read_limits,
)
from .switches import OFF_AND_ON, add_switch

#: The choices of ``blocks_switch``. Shifted and rough blocks have their own variances, and a shift
#: for each whole row and column. Rough ones also have an offset for each of their lines. Counts
#: have the shifts under a log link, and only a model that is built on them has that choice.
FLAT, ADDITIVE, SHIFTED, ROUGH, COUNTS = range(5)
# Additivity, the blocks' variances and each side's offsets are parts with the usual odds. A side's
# shifts can stand in for any clusters on it, and then leave no structure at all. A small matrix
# cannot tell the two apart, so the prior decides: each side's must earn a thousand to one.
_PART, _SHIFTS = OFF_AND_ON[1] / OFF_AND_ON[0], 1e-3
_ODDS = np.array([1, _PART, _PART * _SHIFTS**2, _PART**3 * _SHIFTS**2])
ANY_KIND = tuple(_ODDS / _ODDS.sum())
NOT_FLAT, ONLY_COUNTS = (0.0, 0.0, 0.5, 0.5), (0.0, 0.0, 0.0, 0.0, 1.0)

# In logs, blocks' rates differ by about a factor of e, and lines' totals by up to thousands. The
# second is fixed and wide, so that no cluster gains by telling totals apart.
_COUNT_LEVEL_SPREAD, _COUNT_SHIFT_SPREAD = 1.0, 3.0
# The dispersion's prior has a Cauchy tail, from about 10% of variation beyond Poisson's.
_DISPERSION_SCALE = 0.1**2

# The scale of the prior on the shifts' variance, as a share of the data's: they may be negligible.
_SHIFT_SCALE = 1e-3
# A cluster costs this many nats for each row and each column, as the offsets that it brings do.
_COST_PER_LINE = 0.2
# As a share of the largest level, this much interaction is a rounding error.
_ROUNDING = 1e-9
# As shares of the variance: against rounding errors, and for values that all are the same.
_LEAST_FLOOR, _FLOOR_OF_TIES = 1e-10, 0.05


def model_of_kinds(
    values: np.ndarray,
    sides: tuple[SideInput, SideInput],
    options: ProductOptions,
    chances: tuple[float, ...],
    cluster_cost: float | None,
) -> pm.Model:
    """State the model. A ``cluster_cost`` forces rough blocks, whatever the kinds' ``chances``."""
    with new_model("biclustering") as model:
        dims, pieces = add_cells(values, sides), ("row_piece", "column_piece")
        weighs_counts = cluster_cost is None and chances == ANY_KIND and may_be_counts(values)
        prior = _chances_with_counts if weighs_counts else chances
        kind = add_switch("blocks", None if cluster_cost is None else ROUGH, prior)
        has_counts = weighs_counts or chances == ONLY_COUNTS

        of_counts = _add_count_priors() if has_counts else {}

        def or_for_counts(usual: Any, name: str) -> Any:
            return pt.switch(pt.eq(kind, COUNTS), of_counts[name], usual) if has_counts else usual

        count, total = add_noise_prior(options.noise_prior)
        sigma = add_sigma(or_for_counts(count, "count"), or_for_counts(total, "dispersion_scale"))
        cost = _COST_PER_LINE * sum(values.shape) if cluster_cost is None else cluster_cost
        is_shifted, is_rough = kind >= SHIFTED, pt.eq(kind, ROUGH)
        cost = is_rough * pm.Data("cluster_cost", cost)
        first, second = (
            add_side(name, side.side, dim, limit, options, cost)
            for name, side, dim, limit in zip(
                SIDE_NAMES, sides, dims, read_limits(options.max_clusters), strict=True
            )
        )
        rows, columns = first.labels, second.labels
        spreads = _add_spreads(rows, columns, pieces)
        # Rough levels vary by about the noise, as flat ones do at this scale.
        scale = pt.switch(is_shifted, 1.0, pm.Data("slab_scale", float(values.size)))
        slab = pt.sqrt(pm.InverseGamma("slab_variance", 0.5, scale / 2))
        centre, width = follow("level_centre", np.nanmean, "y"), follow("level_width", _width, "y")
        of_flat = (
            sigma * slab,
            add_ratio(None, "kronecker", ("clusters",) * 2),
            rows,
            columns,
        )
        structure = (
            pm.Data("product_kind", PRODUCTS.index("kronecker")),
            *first.structure,
            *second.structure,
        )
        repaid = is_rough * follow("cost_refund", refund, "cluster_cost")
        centre = or_for_counts(centre, "count_centre")
        of_levels = centre, width, or_for_counts(slab * spreads, "count_level_spread")
        parameters = kind, repaid, *of_levels, *of_flat, *structure
        signature = f"(),(),(),(),(j,k),{LEVELS_SIGNATURE}"
        levels = add_levels("levels", _levels_logp, _draw_levels, parameters, signature, pieces)

        of_offsets = pm.Data("offset_centre", -1.0), pm.Data("offset_width", 2.0)

        def add_offsets(name: str, spread: Any, along: tuple[str, str]) -> Any:
            variance = pm.LogNormal(f"{name}_offset_variance", *of_offsets)
            return is_rough * pm.Normal(
                f"{name}_offsets", 0, pt.sqrt(variance) * spread, dims=along
            )

        of_rows = add_offsets("row", spreads[rows], (dims[0], pieces[1]))
        of_columns = add_offsets("column", spreads[:, columns], (pieces[0], dims[1]))
        mean = (levels[rows] + of_rows)[:, columns] + of_columns[rows]
        shifts, shift_scale = [], follow("shift_scale", _shift_scale, "level_width")
        for name, dim in zip(SIDE_NAMES, dims, strict=True):
            variance = pm.InverseGamma(f"{name}_shift_variance", 0.5, shift_scale / 2)
            spread = or_for_counts(pt.sqrt(variance), "count_shift_spread")
            shifts.append(is_shifted * pm.Normal(f"{name}_shifts", 0, spread, dims=dim))
        noise = pt.switch(is_shifted & (kind < COUNTS), spreads, sigma)[rows][:, columns]
        likelihood = options.likelihood if cluster_cost is None and chances[FLAT] else "normal"
        mean += shifts[0][:, None] + shifts[1]
        if has_counts:
            tails = add_tails(likelihood, False, unless=is_shifted) or NORMAL_TAILS
            cells = {"observed": model["y"], "dims": dims, "shape": model["y"].shape}
            StudentOrCounts("obs", mean, noise, pt.eq(kind, COUNTS), *tails, **cells)
        else:
            add_observed(likelihood, mean, noise, unless=is_shifted, shape=model["y"].shape)
    return model


def _chances_with_counts(values: np.ndarray) -> np.ndarray:
    odds = np.append(_ODDS, _PART * may_be_counts(values))
    return odds / odds.sum()


def _add_count_priors() -> dict[str, Any]:
    """Add the hyperparameters of counts, and return them with the dispersion's prior count."""
    fixed = {
        "count_level_spread": _COUNT_LEVEL_SPREAD,
        "count_shift_spread": _COUNT_SHIFT_SPREAD,
        "dispersion_scale": _DISPERSION_SCALE,
    }
    centre = follow("count_centre", _count_centre, "y")
    return {"count": 1.0, "count_centre": centre} | {k: pm.Data(k, v) for k, v in fixed.items()}


def _count_centre(values: np.ndarray) -> float:
    return log_margins(values)[0] if are_whole(values) else 0.0


def refund(cost: np.ndarray, nats: float = 0.0) -> float:
    """Return the log odds that rough blocks get back, which only a solver can find.

    The cost is a wish for a short answer. Without a refund, it would hand a rough matrix to flat
    blocks with many more clusters.
    """
    return nats


def _add_spreads(rows: Any, columns: Any, pieces: tuple[str, str]) -> Any:
    """Add each block's variance, and return its root."""
    model = pm.modelcontext(None)
    sizes = (
        pt.eq(labels[:, None], np.arange(len(model.coords[piece]))).sum(axis=0)
        for labels, piece in zip((rows, columns), pieces, strict=True)
    )
    # The usual prior of a t's degrees of freedom.
    freedom = pm.Gamma("block_freedom", pm.Data("freedom_shape", 2.0), pm.Data("freedom_rate", 0.1))
    floors = follow("variance_floor", _variance_floor, "y") * pt.outer(*sizes)
    sums = freedom * model["noise_variance"] + floors
    return pt.sqrt(Variance("block_variances", freedom / 2, sums / 2, dims=pieces))


def _width(values: np.ndarray) -> float:
    return float(np.nanstd(values - np.nanmin(values))) or 1.0


def _shift_scale(width: np.ndarray) -> np.ndarray:
    return _SHIFT_SCALE * width**2


def _variance_floor(values: np.ndarray) -> float:
    """Return the least variance of a block. Without it, a block of tied values would be perfect."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < 2:
        return _LEAST_FLOOR
    variance, tied = np.nanvar(values - distinct[0]), (counts.max() - 1) / counts.sum()
    rounding = np.diff(distinct).min() ** 2 / 12 * (1 - len(distinct) / counts.sum())
    return float(max(rounding, variance * max(_FLOOR_OF_TIES * tied**2, _LEAST_FLOOR)))


def _levels_logp(value: Any, *parameters: Any) -> Any:
    """Give the flat kinds' common level the density that a normal of ``width`` has at its peak."""
    *room, kind, repaid, centre, width, spreads = parameters[:7]
    spread, _, rows, columns = parameters[7:11]
    density_and_rank = KernelOp(_additive_log_density, ndim=1)(value / spread, rows, columns)
    additive = density_and_rank[0] - density_and_rank[1] * pt.log(spread)
    flat = pt.switch(pt.eq(kind, FLAT), levels_logp(value, *room, *parameters[7:]), additive)
    rough = pm.logp(pm.Normal.dist(centre, spreads), value).sum() + repaid
    return pt.switch(kind >= SHIFTED, rough, flat - pt.log(np.sqrt(2 * np.pi) * width))


def _additive_log_density(levels: np.ndarray, rows: Any, columns: Any) -> tuple[float, int]:
    """Return that of levels over σ √v1, and how many are not flat.

    The effects are independent, and two differ by as much as two of the paper's levels do.
    """
    used, precision = levels[: rows.max() + 1, : columns.max() + 1], 2 * len(rows) * len(columns)
    effects, rank = (used[:, 0], used[0]), sum(used.shape) - 2
    rest = np.abs(used - np.add.outer(*effects) + used[0, 0]).max()
    if np.count_nonzero(used) != np.count_nonzero(levels) or rest > _ROUNDING * np.abs(used).max():
        return -np.inf, 0
    squares = precision * sum(len(each) * each.var() for each in effects)
    return (rank * np.log(precision / (2 * np.pi)) - np.log(used.size) - squares) / 2, rank


def _draw_levels(*parameters: Any, rng: Any, size: Any) -> np.ndarray:
    *room, kind, _, centre, _, spreads = parameters[:7]
    if kind >= SHIFTED:
        return rng.normal(centre, spreads)
    if kind == FLAT:
        return draw_levels(*room, *parameters[7:], rng=rng, size=size)
    spread, _, rows, columns = parameters[7:11]
    levels, spread = np.zeros(spreads.shape), spread / np.sqrt(2 * len(rows) * len(columns))
    used = np.add.outer(*(rng.normal(0, spread, part.max() + 1) for part in (rows, columns)))
    levels[: len(used), : used.shape[1]] = used - used.mean()
    return levels
