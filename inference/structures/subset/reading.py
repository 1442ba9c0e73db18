"""From the PyMC model of a regression to its subsets."""

from typing import Any

import numpy as np

from ....models.backgrounds.linear import dependent_columns
from ....models.inputs.messages import name_some
from ....models.likelihoods import Likelihood
from ....models.response_memory import order_of
from ...backgrounds.groups import Groupings
from ...backgrounds.linear import LinearBackground, read_precision
from ...backgrounds.memory import Filter, Memory
from ...core.centred_rows import is_reduced, read_centred
from ...core.model_reader import ModelReader
from ...core.priors import free_slab, read_noise_prior, read_slab_prior
from ...core.switches import Switches
from ...core.terms import Terms
from ...likelihoods.reading import free_dispersion, read_likelihood
from ...likelihoods.scales import free_spread, read_spread
from ...likelihoods.structures import UNIT_NOISE
from .conjugate import ConjugateSubsets
from .disjunct.problem import Prior
from .disjunct.subsets import DisjunctSubsets, with_delta
from .noises import Covariance, UnitNoise, Variances
from .predictors import Predictors
from .rows import Rows
from .solver import Subsets
from .under_link import SubsetsUnderLink


def read_sparse(reader: ModelReader) -> Subsets | SubsetsUnderLink:
    """Read the present data and hyperparameters of ``sparse_regression``."""
    likelihood = read_likelihood(reader)
    scales = free_spread(reader) if likelihood else free_slab(reader)
    _require_unchanged(reader, likelihood, ["deviation", *scales], ["coefficients"])
    if reader.data("spike_variance") != 0:
        raise reader.refusal("'spike_variance' is not 0, and only exact sparsity is scored")
    counts = (float(reader.positive(f"{name}_prior_count")) for name in ("kept", "cut"))
    parts = _read_parts(reader, likelihood, *counts)
    if likelihood:
        slab = read_spread(reader)
        normal = ConjugateSubsets(*parts, UnitNoise(UNIT_NOISE, 1), slab)
        return SubsetsUnderLink(likelihood, slab, normal)
    noise: Any = Variances(read_noise_prior(reader, 1.0), parts[1].response.shape[1])
    if reader.has("noise_root"):
        noise = Covariance.read(reader, Switches(reader))[0]
    return ConjugateSubsets(*parts, noise, read_slab_prior(reader))


def read_disjunct(reader: ModelReader) -> Subsets | SubsetsUnderLink:
    """Read the present data and hyperparameters of ``disjunct_regression``."""
    likelihood = read_likelihood(reader)
    effects = "selected_coefficients" if reader.has("forced") else "coefficients"
    _require_unchanged(reader, likelihood, [effects, "slab_variance"], [])
    parts, delta = _read_parts(reader, likelihood, 1.0, 1.0), float(reader.data("delta"))
    if delta and parts[2].is_grouped:
        raise reader.refusal("whole categories need a 'delta' of 0, since it is for one effect")
    count, total = (float(reader.positive(f"slab_prior_{name}")) for name in ("count", "sum"))
    noise = UNIT_NOISE if likelihood else read_noise_prior(reader, 1.0)
    prior = Prior(0.0, 0.0, noise.count, float(noise.sums[0]), count, total)
    normal = DisjunctSubsets(*parts, with_delta(prior, delta, bool(likelihood)))
    if likelihood:
        return SubsetsUnderLink(likelihood, normal.slab, normal)
    return normal


def _require_unchanged(
    reader: ModelReader, likelihood: Likelihood | None, free: list[str], deterministic: list[str]
) -> None:
    free += ["inclusion_rate", "intercept", *["forced_effects"] * reader.has("forced_effects")]
    free += ["group_variance", "group_sizes"] * reader.has("predictor_grouping")
    free += ["memory_index"] * reader.has("memory_prior")
    free += ["skew_shape"] * reader.has("skew_centre")
    free += ["bend_rate", "bend_gaps", "bend_sizes"] * reader.has("bend_table")
    free += ["term_included" if reader.has("predictor_term") else "included"]
    of_noise = ["noise_root", *["noise_prior_index"] * reader.has("noise_prior_multiples")]
    of_noise = of_noise if reader.has("noise_prior_root") else ["noise_variance"]
    free += free_dispersion(reader) if likelihood else of_noise
    reader.require_unchanged(free, deterministic + ["sigma"] * (not likelihood))


def _read_parts(
    reader: ModelReader, likelihood: Likelihood | None, kept: float, cut: float
) -> tuple[Predictors, Rows, Terms]:
    (means, design, count), y = read_centred(reader, "X"), read_centred(reader, "y")
    scales, width = reader.positive("predictor_scale"), _length(reader, reader.dims("X")[1])
    if design.shape != (len(y.deviations), width) or scales.shape != (width,):
        raise reader.refusal(
            f"X has shape {design.shape}, beside {len(y.deviations)} values of y and {width} "
            "predictors"
        )
    ones = np.ones((len(design), 1))
    if is_reduced(reader):
        # Reduced rows are a rotation of the data, which turns the column of ones into this.
        ones = np.sqrt(count) * np.eye(len(design), 1)
    response, origin, precision = y.deviations.reshape(len(design), -1), y.means, 0.0
    if likelihood:
        origin, precision = reader.data("overall_level"), reader.positive("level_sigma") ** -2.0
    elif reader.has("response_mean"):
        origin, precision = reader.data("response_mean"), 1.0
        response += ones * (y.means - origin)
    if reader.has("predictor_mean"):
        design += ones * (means - (means := reader.data("predictor_mean")))
    design /= scales

    forced, selectable, numbers, groupings = _read_roles(reader, width)
    of_forced = np.where(groupings[forced], 1.0, read_precision(reader, "forced_effects"))
    fixed = np.hstack([ones, design[:, forced]])
    background = LinearBackground(fixed, np.append(precision, of_forced))
    if (is_dependent := dependent_columns(fixed[:, np.append(True, of_forced == 0)])[1:]).any():
        names = reader.labelled(forced, reader.dims("X")[1:]).to_series().index
        names = names[forced][of_forced == 0]
        raise ValueError(
            f"always names {name_some(names[is_dependent])}, which the intercept and the other "
            "forced predictors already determine, so its effect has no posterior. Leave it out."
        )
    bounds = np.flatnonzero(np.diff(numbers[selectable], prepend=-1, append=-1))
    widths = (
        reader.data("predictor_width") if reader.has("predictor_width") else np.ones(width, int)
    )
    prior_sum = float(reader.positive("group_prior_sum")) if groupings.any() else np.nan
    roles = (
        np.repeat(range(len(widths)), widths),
        Groupings(np.append(0, groupings[forced]), prior_sum),
    )
    return (
        Predictors(
            selectable,
            forced,
            numbers,
            means,
            scales,
            np.atleast_1d(origin),
            *roles,
            _read_memory(reader),
        ),
        Rows(design if selectable.all() else design[:, selectable], response, background, count),
        Terms(bounds, kept, cut),
    )


def _read_memory(reader: ModelReader) -> Memory | None:
    if not reader.has("memory_prior"):
        return None
    values, log_prior = reader.data("memory_values"), reader.log_chances("memory_prior")
    if values.shape != log_prior.shape or values[0] or np.abs(values).max() >= 1:
        raise reader.refusal("'memory_values' must start at 0, and stay between -1 and 1")
    order = order_of(reader.labelled(reader.data("y"), reader.dims("y")).to_series().index)
    return Memory([Filter(order, each) for each in values], log_prior)


def _read_roles(reader: ModelReader, width: int) -> tuple[np.ndarray, ...]:
    """Return which columns are forced, which can be selected, their terms and their groupings."""
    is_grouped = reader.has("predictor_grouping")
    groupings = reader.data("predictor_grouping") if is_grouped else np.zeros(width, int)
    forced = np.isin(np.arange(width), reader.model.coords.get("forced_predictor", ())) | (
        groupings > 0
    )
    if reader.has("forced") and not np.array_equal(reader.data("forced"), forced):
        raise reader.refusal("'forced' was set to other predictors")
    numbers = reader.data("predictor_term") if reader.has("predictor_term") else np.arange(width)
    n_terms = len(reader.model.coords.get("term", numbers))
    if numbers[0] or numbers[-1] != n_terms - 1 or not np.isin(np.diff(numbers), (0, 1)).all():
        raise reader.refusal("'predictor_term' must number the terms in order")
    if not (selectable := (reader.data("eligible") > 0) & ~forced).any():
        raise reader.refusal("no predictor that varies is left to select")
    return forced, selectable, numbers, groupings


def _length(reader: ModelReader, dim: str) -> int:
    """Return that of a dimension as it was built, which new data may have stretched."""
    labels = reader.model.coords[dim]
    return len(reader.data("eligible") if labels is None else labels)
