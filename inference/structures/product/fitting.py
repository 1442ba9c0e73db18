"""Fit a biclustering or a product of graphs, and label the answer."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ....models.block_kinds import ADDITIVE, FLAT
from ....models.graphs.cluster_prior import ClusterPrior, renumbered
from ....models.inputs.messages import warn
from ....models.product_priors import SIDE_NAMES
from ....models.threads import one_blas_thread
from ...core import averaging
from ...core.averaging import runs_of
from ...core.candidates import Candidate, Candidates
from ...core.model_reader import ModelReader
from ...core.search import search
from ...core.structure_fit import StructureFit, Weighted, checked_path, weighted_sum
from ...core.switches import Setting, Weighed
from ...core.work import Work
from ...noise.normal import Noise, Outcome
from ...noise.reading import read_noise
from ..clusters.fitting import warn_at_limit
from .chain import MANY_CELLS, RUN_ERROR, compiled_draws, is_compiled
from .kinds import Kinds
from .matrix import MOST_COUPLED
from .reading import read_product
from .rough.matrix import TEXTURE
from .rough.solver import RoughProducts
from .solver import MAX_PATH_NODES, Products
from .step import ProductStep

# The average of rough blocks takes a pass over the data for each of so many candidates.
_MOST_AVERAGED = 8
# A search's evidence can be some nats off, so that of a rival this near the leader is measured.
_IN_DOUBT = 5.0
# A draw that is not compiled takes so many times as long.
_SLOWER = 2.4
# A search that starts again from a draw scores so many.
_RIVALS = 32
# However large the matrix, a line that is in doubt is drawn so often.
_FEWEST_DRAWS = 100
# Work is counted in values read, never in seconds, so that a fit is reproducible.
_FACTORISING_WORK = 2e8


class ProductFit(StructureFit):
    """A structure for each side."""

    step = ProductStep
    structures: Products
    run_error = RUN_ERROR

    @classmethod
    def run(cls, reader: ModelReader, work: Work, **options: Any) -> dict[str, xr.Dataset]:
        """Return the groups of the result, averaged over the kinds of block."""
        self, noise = cls(reader, **options), read_noise(reader)
        kinds = Kinds(reader, self.structures, noise, work)
        laid_out: dict[Setting, dict[str, xr.Dataset]] = {}

        def groups_of(each: Weighed[Any]) -> dict[str, xr.Dataset]:
            if each.setting not in laid_out:
                laid_out[each.setting] = self.groups(each.found, noise, work)
            return laid_out[each.setting]

        def best_of(each: Weighed[Any], labels: np.ndarray) -> xr.Dataset:
            self.structures = each.found.structures
            best = Candidates(self.structures.score).visit(labels, "search")
            return self.label_structure(best).merge(self.label_values([(best, 1.0)]))

        weighed = kinds.weighed()
        floor = weighed[0].log_posterior - _IN_DOUBT
        rivals = [each for each in weighed if each.found and each.log_posterior > floor]
        for each in rivals if len(rivals) > 1 and self.structures.refine else []:
            kinds.log_evidences[each.setting["blocks"]] = _measured(each, groups_of(each))
        groups = averaging.averaged(kinds.weighed(), groups_of, best_of)
        if {FLAT, ADDITIVE} <= kinds.log_priors.keys():
            flat = laid_out.get(kinds.switches.simplest)
            kinds.set_apart(flat["average"].attrs.pop("additive", 0.0) if flat else None)
            groups["switches"] = averaging.switches_group(kinds.weighed())
        for name, factor in zip(SIDE_NAMES, self.structures.problem.factors, strict=True):
            if isinstance(factor.prior, ClusterPrior):
                labels = groups["best"][f"{name}_labels"].values
                warn_at_limit(factor.prior, labels, f"{name} clusters")
        return groups

    def groups(self, outcome: Outcome, noise: Noise, work: Work) -> dict[str, xr.Dataset]:
        """Lay out one kind, and again from its run's commonest draw if that beats the best.

        The chain of rough blocks can split a side where the search's ranking sees no gain.
        """
        groups, structures = super().groups(outcome, noise, work), outcome.structures
        if not (isinstance(structures, RoughProducts) and "ensemble" in groups):
            return groups
        candidates, drawn = outcome.solution.candidates, groups["ensemble"]
        best, runs = candidates.best, runs_of(drawn)[drawn["probability"].values.argmax()]
        start = candidates.visit(np.repeat(*runs).astype(np.int64), "sampler")
        if start is not candidates.best or start is best:
            return groups
        with one_blas_thread():
            search(candidates, structures.around, [start], _RIVALS, work)
        return super().groups(outcome, noise, work)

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
        """Whether the matrix is small."""
        return self.structures.problem.values.size < MANY_CELLS

    def draws_afforded(self, best: Candidate) -> float:
        """Give a large matrix a short run, and also many coupled blocks."""
        problem, is_rough = self.structures.problem, isinstance(self.structures, RoughProducts)
        is_quick = not is_rough and is_compiled(problem, best.labels)
        afforded = compiled_draws(problem.values.size) / (1 if is_quick else _SLOWER)
        afforded = max(afforded, _FEWEST_DRAWS)
        cubic = 0 if is_quick else problem.cost_of_factorising(best.labels)
        return min(afforded, _FACTORISING_WORK / (1 + cubic))

    def seeded_draws(self, outcome: Outcome, n_draws: float) -> Iterator[np.ndarray]:
        """Use all the draws that are afforded."""
        afforded = self.draws_afforded(outcome.solution.candidates.best)
        return self.step.run_on(self.reader, outcome, afforded)

    def stored(self, candidate: Candidate) -> Candidate:
        """Count the blocks, also of a draw that was not scored."""
        size = int(np.prod(self.structures.problem.shape_of(candidate.labels)))
        return replace(candidate, score=candidate.score._replace(size=size))

    def survey(self, outcome: Outcome, weighted: Weighted) -> dict[str, xr.Dataset]:
        """Add the shifts and the offsets to the average of rough blocks."""
        groups, rough, reader = super().survey(outcome, weighted), self.structures, self.reader
        if not isinstance(rough, RoughProducts):
            return groups
        leading = weighted[:_MOST_AVERAGED]
        mean = weighted_sum(leading, rough.expected) / sum(weight for _, weight in leading)
        fitted = rough.problem.centre + rough.problem.scale * mean
        groups["average"] = xr.Dataset({"fitted": reader.labelled(fitted, reader.dims("y"))})
        return groups

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Label each side's nodes with their pieces."""
        if self.structures.problem.passed_over:
            warn(
                f"Structures with more than {MOST_COUPLED:,} blocks were passed over, so a "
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
            estimates, share = each.score.estimates, weight * problem.scale
            theta += share * problem.coefficients(each.labels, estimates)
            intercept += share * estimates.intercept
        fitted = problem.centre + (intercept + problem.through_designs(theta))
        values = xr.Dataset({"fitted": reader.labelled(fitted, reader.dims("y"))})
        if all(problem.odds):
            values.attrs["additive"] = sum(p * each.score.estimates.additive for each, p in chosen)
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
        if estimates[0].texture is not None:
            textures = np.transpose([each.texture for each in estimates])
            columns |= dict(zip(TEXTURE[2:], textures[2:], strict=True))
        return {name: ("candidate", column) for name, column in columns.items()}


def _measured(kind: Weighed[Any], groups: dict[str, xr.Dataset]) -> float:
    """Return a kind's log evidence: its candidates', over their share of its seeded run."""
    outcome, coverage = kind.found, groups["ensemble"].attrs["coverage"]
    # A run that seldom meets a candidate gives only a bound.
    height = outcome.log_evidence - np.log(coverage)
    height = max(height, kind.log_evidence) if coverage * _FEWEST_DRAWS < 1 else height
    if isinstance(outcome.structures, RoughProducts):
        height += outcome.structures.log_error(outcome.solution.candidates.best)
    return height


def _node_dims(reader: ModelReader) -> tuple[str, ...]:
    pairs = zip(SIDE_NAMES, reader.dims("y"), strict=True)
    return tuple((reader.dims(f"{name}_scale") or (dim,))[0] for name, dim in pairs)
