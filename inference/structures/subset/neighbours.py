"""The subsets worth trying next: add, drop and swap, for every prior and likelihood."""

from collections.abc import Callable, Iterator

import numpy as np

from ...core.terms import Terms

_SWAPS_PER_PREDICTOR = 4
#: Takes the likelihood exp(pull·β − precision·β²/2) of each of many effects, with a column of
#: pulls for each task. Returns the log evidence that each is in.
LogFactors = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Neighbours:
    """Flips and swaps, ranked by their gain when the other included effects are integrated out.

    The noise and the slab keep their variances. ``response`` has a column for each task.
    """

    def __init__(
        self,
        columns: np.ndarray,
        response: np.ndarray,
        terms: Terms,
        labels: np.ndarray,
        variances: tuple[float, float],
        log_factors: LogFactors,
    ) -> None:
        self._terms, self._chosen, (noise, slab) = terms, terms.touched(labels), variances
        inside = np.flatnonzero(labels)
        products = columns[inside] @ columns.T / noise
        norms = np.einsum("ij,ij->i", columns, columns) / noise
        # The last term keeps duplicate predictors apart where 1 / slab is below rounding.
        covariance = np.linalg.inv(products[:, inside] + np.diag(1 / slab + 1e-12 * norms[inside]))
        loadings, own = covariance @ products, np.abs(covariance.diagonal())
        pulls = columns @ response / noise
        means = covariance @ pulls[inside]
        pulls -= products.T @ means
        precisions = norms - np.einsum("ij,ij->j", products, loadings)
        pulls[inside], precisions[inside] = means / own[:, None], 1 / own - 1 / slab
        factors = log_factors(pulls, precisions.clip(0))

        worths = factors[terms.bounds[:-1]]
        for term in np.flatnonzero(terms.sizes > 1):
            group = np.arange(*terms.bounds[term : term + 2])
            if self._chosen[term]:
                rows = inside.searchsorted(group)
                joint = np.linalg.inv(covariance[np.ix_(rows, rows)])
                pull, joint = joint @ means[rows], joint - np.eye(len(group)) / slab
            else:
                joint = columns[group] @ columns[group].T / noise
                pull, joint = pulls[group], joint - products[:, group].T @ loadings[:, group]
            # Along the eigenvectors, a group's effects are independent.
            spectrum, basis = np.linalg.eigh(joint)
            worths[term] = log_factors(basis.T @ pull, spectrum.clip(0)).sum()
        worths += terms.log_odds(labels)
        self.flip_gains = np.where(self._chosen, -worths, worths)

        self._swaps: list[np.ndarray] = []
        self._gains, is_single = [self.flip_gains], terms.sizes[terms.of_column] == 1
        outside = np.flatnonzero(is_single & (labels == 0))
        for row in np.flatnonzero(is_single[inside]):
            leaving, loading = inside[row], loadings[row, outside]
            freed_pulls = pulls[outside] + loading[:, None] * pulls[leaving]
            freed_precisions = (precisions[outside] + loading**2 / own[row]).clip(0)
            promise = (freed_pulls**2).sum(axis=1) / (freed_precisions + 1 / slab)
            count = min(_SWAPS_PER_PREDICTOR, len(outside))
            rivals = np.sort(np.argpartition(-promise, count - 1)[:count]) if count else outside
            self._swaps += [terms.of_column[[leaving, each]] for each in outside[rivals]]
            entering = log_factors(freed_pulls[rivals], freed_precisions[rivals])
            self._gains.append(entering - factors[leaving])

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield the subset with every promising flip made, and then with ever fewer of them."""
        order, count = np.argsort(-self.flip_gains, kind="stable"), (self.flip_gains > 0).sum()
        while count > 1:
            yield self._flipped(order[:count])
            count //= 4

    def steps(self) -> Iterator[np.ndarray]:
        """Yield each flip and swap, the most promising first."""
        for move in np.argsort(-np.concatenate(self._gains), kind="stable"):
            swap = move - len(self._chosen)
            yield self._flipped(move if swap < 0 else self._swaps[swap])

    def _flipped(self, terms: np.ndarray) -> np.ndarray:
        chosen = self._chosen.copy()
        chosen[terms] ^= True
        return self._terms.labels(chosen)
