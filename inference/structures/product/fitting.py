"""Fit a biclustering or a product of graphs, and label the answer."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from ....models.graphs.cluster_prior import ClusterPrior, renumbered
from ....models.inputs.messages import warn
from ....models.product_priors import SIDE_NAMES
from ....models.threads import one_blas_thread
from ...core import averaging
from ...core.candidates import Candidate, Candidates
from ...core.model_reader import ModelReader
from ...core.structure_fit import StructureFit, Weighted, averaged, checked_path
from ...core.switches import Switches, Weighed, weigh
from ...core.work import Work
from ...noise.normal import Noise, Outcome
from ...noise.reading import read_noise
from ..clusters.fitting import warn_at_limit
from .block_evidence import MAX_COUPLED_BLOCKS, cost_of_factorising
from .crossing import FIRST_DRAWS, Explanation, bridged
from .kinds import Kinds
from .reading import read_product
from .rough.matrix import TEXTURE
from .rough.solver import RoughProducts
from .solver import MAX_PATH_NODES, Products
from .step import ProductStep

# The average of rough blocks takes a pass over the data for each of so many candidates.
_MOST_AVERAGED = 8
# The sum over candidates can be some nats off, so a rival this near the leader gets a bridge.
_WORTH_A_BRIDGE = 8.0
# Work is counted in values read, never in seconds, so that a fit is reproducible.
_RUN_WORK, _WORK_OF_A_DRAW, _FACTORISING_WORK = 1e7, 4_000, 2e8
# A run is thinned to at most so many draws, which give a probability to 0.02.
_MOST_KEPT = 800
# However large the matrix, a line that is in doubt is drawn so often.
_FEWEST_DRAWS = 100
# With more cells than this, a faint split costs so much that none hides behind a clear leader.
_MANY_CELLS = 10_000


class ProductFit(StructureFit):
    """A structure for each side."""

    step = ProductStep
    structures: Products
    #: The probability of the kind of block that is being laid out.
    share = 1.0

    @classmethod
    def run(cls, reader: ModelReader, work: Work, **options: Any) -> dict[str, xr.Dataset]:
        """Return the groups of the result, averaged over the kinds of block."""
        self, noise = cls(reader, **options), read_noise(reader)
        weighed = Kinds(reader, self.structures, noise, work).weighed()
        if self.structures.refine and self._most_draws >= FIRST_DRAWS:
            work.report("Weighing the kinds of block")
            with one_blas_thread():
                better = {x.setting: self._sharpened(weighed[0], x, noise) for x in weighed}
            weighed = weigh(Switches(reader), lambda setting, _: better[setting], exhaustive=True)

        def groups_of(each: Weighed[Any]) -> dict[str, xr.Dataset]:
            self.share = each.probability
            return self.groups(each.found.outcome, noise, work)

        def best_of(each: Weighed[Any], labels: np.ndarray) -> xr.Dataset:
            self.structures = each.found.outcome.structures
            best = Candidates(self.structures.score).visit(labels, "search")
            return self.label_structure(best).merge(self.label_values([(best, 1.0)]))

        groups = averaging.averaged(weighed, groups_of, best_of)
        for name, factor in zip(SIDE_NAMES, self.structures.problem.factors, strict=True):
            if isinstance(factor.prior, ClusterPrior):
                labels = groups["best"][f"{name}_labels"].values
                warn_at_limit(factor.prior, labels, f"{name} clusters")
        return groups

    def read(self, *, refine: bool = True, spike_variances: Any = None) -> Products:
        """Read the model, and the options of the path."""
        problem = read_product(self.reader)
        path = checked_path(
            spike_variances, np.inf if problem.is_biclustering else problem.slab.ceiling
        )
        products = Products(problem, refine=refine, spike_variances=path)
        if products.wants_path and not products.has_path:
            raise ValueError(
                "refine and spike_variances need a path. There is none with a side of more than "
                f'{MAX_PATH_NODES:,} nodes, nor with "clusters" outside a biclustering.'
            )
        if not products.has_path:
            self.path_parameter = None
        return products

    @property
    def has_diffuse_rivals(self) -> bool:  # type: ignore[override]
        """Whether a side of a small matrix has clusters, which can overlap."""
        problem = self.structures.problem
        has_clusters = any(each.side.kind == "clusters" for each in problem.factors)
        return has_clusters and problem.values.size < _MANY_CELLS

    def draws_afforded(self, best: Candidate) -> float:
        """Give a kind of little weight a short run, and also one with many coupled blocks."""
        problem = self.structures.problem
        cubic = cost_of_factorising(problem, problem.shape_of(best.labels))
        afforded = max(min(2 * self.share, 1) * self._most_draws, _FEWEST_DRAWS)
        return min(afforded, _FACTORISING_WORK / (1 + cubic))

    def seeded_draws(self, outcome: Outcome, n_draws: float) -> Iterator[np.ndarray]:
        """Use all the sweeps that are afforded, and thin them if they are many."""
        sweeps = self.draws_afforded(outcome.solution.candidates.best)
        run = self.step.run_on(self.reader, outcome, sweeps)
        return islice(run, 0, None, int(sweeps // _MOST_KEPT) + 1)

    @property
    def _most_draws(self) -> float:
        return _RUN_WORK / (_WORK_OF_A_DRAW + self.structures.problem.values.size)

    def _sharpened(
        self, leader: Weighed[Any], each: Weighed[Any], noise: Noise
    ) -> tuple[float, Explanation | None]:
        is_near = each.log_posterior > leader.log_posterior - _WORTH_A_BRIDGE
        if each is leader or not (is_near and each.found):
            return each.log_evidence, each.found
        return bridged(leader, each, noise, self._most_draws), each.found

    def stored(self, candidate: Candidate) -> Candidate:
        """Count the blocks, also of a draw that was not scored."""
        size = int(np.prod(self.structures.problem.shape_of(candidate.labels)))
        return replace(candidate, score=candidate.score._replace(size=size))

    def survey(self, outcome: Outcome, weighted: Weighted) -> dict[str, xr.Dataset]:
        """Add the shifts and the offsets to the average of rough blocks."""
        groups, rough = super().survey(outcome, weighted), self.structures
        if not isinstance(rough, RoughProducts):
            return groups
        leading = weighted[:_MOST_AVERAGED]
        mean = averaged(leading, rough.expected) / sum(weight for _, weight in leading)
        fitted = rough.problem.centre + rough.problem.scale * mean
        return groups | {
            "average": xr.Dataset({"fitted": self.reader.labelled(fitted, self.reader.dims("y"))})
        }

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Label each side's nodes with their pieces."""
        if self.structures.landscape.passed_over:
            warn(
                f"Structures with more than {MAX_COUPLED_BLOCKS:,} blocks were passed over, so a "
                "better one may exist. A Cartesian product without gaps allows that many pieces on "
                "each side."
            )
        reader, problem, found = self.reader, self.structures.problem, xr.Dataset()
        sides = SIDE_NAMES, problem.factors, problem.parts(best.labels), _node_dims(reader)
        for name, factor, part, dim in zip(*sides, strict=True):
            labels = renumbered(factor.side.index(part) + 1)
            found[f"{name}_labels"] = reader.labelled(labels, (dim,))
            if factor.side.kind == "star":
                found[f"{name}_included"] = reader.labelled(part > 0, (dim,))
        return found

    def label_values(self, chosen: Weighted) -> xr.Dataset:
        """Return the fitted values and whichever coefficients and intercept the model has."""
        reader, problem = self.reader, self.structures.problem
        theta, intercept = np.zeros([each.side.n_nodes for each in problem.factors]), 0.0
        for each, weight in chosen:
            theta += (
                weight * problem.scale * problem.coefficients(each.labels, each.score.estimates)
            )
            intercept += weight * problem.scale * each.score.estimates.intercept
        fitted = problem.centre + (intercept + problem.through_designs(theta))
        values = xr.Dataset({"fitted": reader.labelled(fitted, reader.dims("y"))})
        if problem.has_design:
            scales = [
                reader.data(f"{name}_scale") if reader.has(f"{name}_scale") else np.ones(1)
                for name in SIDE_NAMES
            ]
            coefficients = (theta + problem.centre * problem.common_level()) / np.outer(*scales)
            values["coefficients"] = reader.labelled(coefficients, _node_dims(reader))
        if problem.has_intercept:
            values["intercept"] = problem.centre + intercept
        return values

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Return the variances, each side's number of pieces, and any ratio c."""
        columns = {
            "slab_variance": [each.slab_variance for each in estimates],
            "sigma": np.sqrt([each.noise_variance for each in estimates])
            * self.structures.problem.scale,
            "row_size": [each.levels.shape[0] for each in estimates],
            "column_size": [each.levels.shape[1] for each in estimates],
        }
        if len(self.structures.problem.ratios) > 1:
            columns["ratio"] = [each.ratio for each in estimates]
        if isinstance(self.structures, RoughProducts):
            textures = np.transpose([each.texture for each in estimates])
            columns |= dict(zip(TEXTURE[2:], textures[2:], strict=True))
        return {name: ("candidate", column) for name, column in columns.items()}


def _node_dims(reader: ModelReader) -> tuple[str, ...]:
    pairs = zip(SIDE_NAMES, reader.dims("y"), strict=True)
    return tuple((reader.dims(f"{name}_scale") or (dim,))[0] for name, dim in pairs)
