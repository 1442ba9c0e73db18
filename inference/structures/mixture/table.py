"""The default model of a clustering, as plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....models.distributions.cluster_labels import cluster_prior_of
from ....models.distributions.piece_levels import length_of
from ....models.graphs.cluster_prior import ClusterPrior
from ....models.latent_normals import Cells
from ....models.skews import STRAIGHT
from ...core.model_reader import ModelReader
from ...core.priors import NoisePrior, SlabPrior, free_slab, read_slab_prior
from ...noise.normal import Noise
from ...noise.reading import read_noise
from .factors import FactorPrior


@dataclass(frozen=True, eq=False)
class MixedTable:
    """The numbers are ``location + scales`` times those of ``cells``.

    Attributes
    ----------
    numbers, categories : ndarray
        The positions of those columns in the user's table. A constant one is in neither.
    levels, level_category : ndarray
        Each row's level of each category, numbered through all of them and -1 if missing, and the
        category of each level.
    spread : SlabPrior
        Of the centres' variance, in units of their clusters' covariances.
    freedoms, log_shape_prior : ndarray
        For each choice of shapes: its multiple of degrees of freedom, or 0 for none, and its prior.
    curves, log_skew_prior : ndarray
        The rates and the pivots, and the prior, of each choice of skew and each column.
    """

    numbers: np.ndarray
    categories: np.ndarray
    cells: Cells
    location: np.ndarray
    scales: np.ndarray
    levels: np.ndarray
    level_category: np.ndarray
    prior: ClusterPrior
    spread: SlabPrior
    factors: FactorPrior
    freedoms: np.ndarray
    log_shape_prior: np.ndarray
    curves: np.ndarray
    log_skew_prior: np.ndarray
    noise: Noise

    def __len__(self) -> int:
        return len(self.levels)

    @cached_property
    def is_latent(self) -> np.ndarray:
        """Whether each cell shows only an interval."""
        return self.cells.is_latent

    @cached_property
    def has_latents(self) -> bool:
        """Whether any cell does."""
        return bool(self.is_latent.any())

    @property
    def keys(self) -> np.ndarray:
        """What orders the rows, whatever the user's order."""
        return np.hstack([self.cells.lower, self.levels, np.zeros((len(self), 1))])

    @cached_property
    def level_counts(self) -> np.ndarray:
        """The number of levels of each category."""
        return np.bincount(self.level_category)

    @cached_property
    def log_counts(self) -> np.ndarray:
        """The prior's term for each number of clusters, from none to one above the most."""
        counts = range(1, self.prior.max_clusters + 2)
        return np.array([0.0, *map(self.prior.log_count_term, counts)])

    def curves_of(self, skews: np.ndarray) -> np.ndarray:
        """Return the rates and the pivots of a choice of skew for each column."""
        return self.curves[:, skews, np.arange(len(skews))]

    def allows(self, skews: np.ndarray) -> bool:
        """Tell whether they have any prior probability."""
        is_listed = skews.min() >= 0 and skews.max() < len(self.log_skew_prior)
        return is_listed and self.log_skew_prior[skews, np.arange(len(skews))].sum() > -np.inf

    def take(self, rows: np.ndarray) -> "MixedTable":
        """Return the table of some of the rows."""
        cells, prior = (
            Cells(*(e[rows] for e in self.cells)),
            replace(self.prior, n_items=len(rows)),
        )
        return replace(self, cells=cells, levels=self.levels[rows], prior=prior)


def read_table(reader: ModelReader) -> MixedTable:
    """Read a model from ``clustering``."""
    optional = "shape_diagonal", "shape_lower", "positions", "frequencies"
    free = ["labels", "joined", "centres", "relevant", "skew_index", "loadings", "factor_variance"]
    free += ["noise_variance", "standard_mean", "standard_line", "line_place", "line_variance"]
    free += [*free_slab(reader), *filter(reader.has, optional)]
    reader.require_unchanged(free, ["sigma"])
    prior, values = cluster_prior_of(reader.model["labels"]), reader.data("y", gaps=True)
    values = values.reshape(len(values), -1).astype(float)
    shape = prior.n_items, length_of(reader.model, reader.dims("centres")[1])
    if values.shape != shape or values.shape[1] != reader.data("level_counts").size:
        raise reader.refusal(f"'y' has shape {values.shape}, not that of the model")
    counts = reader.data("level_counts")
    numbers, categories = np.flatnonzero(counts == 0), np.flatnonzero(counts > 1)
    codes, counts, values = values[:, categories], counts[categories], values[:, numbers]
    if ((codes < 0) | (codes >= counts) | (codes % 1 > 0)).any():
        raise reader.refusal("'y' has a value that is no level of its category")
    cells = Cells.of(values, reader.data("rounding")[numbers])
    if cells.is_latent.any() and not reader.has("positions"):
        raise reader.refusal("'y' has ties or gaps, and the data that it was built on had none")

    location, sums = reader.data("location")[numbers], reader.positive("noise_prior_sum")[numbers]
    scales = np.sqrt(np.nanvar(values - location, axis=0) + sums / len(values))
    rates, pivots = reader.data("skew_curves")[..., numbers]
    log_skew_prior = reader.log_chances("skew_prior")
    if not np.isfinite(log_skew_prior[STRAIGHT]):
        raise reader.refusal("'skew_prior' rules out straight columns")
    freedoms, log_shape_prior = np.zeros(1), np.zeros(1)
    if reader.has("shape_freedoms"):
        freedoms = reader.data("shape_freedoms")
        log_shape_prior = reader.log_chances("shapes_switch_prior")
        if freedoms[0] or freedoms[1:].min() < 1:
            raise reader.refusal("'shape_freedoms' must be 0, and then at least 1")
    slab = read_slab_prior(reader)
    return MixedTable(
        numbers,
        categories,
        Cells(*(np.ascontiguousarray(bound - location) / scales for bound in cells)),
        location,
        scales,
        np.nan_to_num(codes + counts.cumsum() - counts, nan=-1).astype(np.int64),
        np.repeat(np.arange(len(counts)), counts),
        prior,
        replace(slab, scale=slab.scale / (2 * len(values))),
        FactorPrior(
            NoisePrior(float(reader.positive("noise_prior_count")), sums / scales**2),
            length_of(reader.model, "factor"),
            float(reader.positive("factor_scale")),
        ),
        freedoms,
        log_shape_prior,
        np.array([rates * scales, (pivots - location) / scales]),
        log_skew_prior[:, None].repeat(len(numbers), axis=1),
        read_noise(reader),
    )
