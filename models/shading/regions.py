"""The regions of a shaded image: what is left when all that shading can explain is fused."""

import numpy as np

from ..compiled import kernel
from ..graphs.contraction import connected_labels, contract, totals_by_label
from ..graphs.graph import grid

# A lens spreads a border over up to this many pixels. A slower change is shading.
_WIDEST_BORDER = 4.0
# A region of this many pixels needs √2 times the contrast of a large one. Less is texture.
_SPECK, _LARGEST_SHARE_OF_A_SPECK = 100.0, 0.005


def regions_of(field: np.ndarray, tolerance: float) -> np.ndarray:
    """Label the pixels. Neighbouring regions differ by the tolerance, in mean and at their border.

    In each round the regions with the faintest borders join their likeliest larger neighbours.
    """
    graph, values = grid(*field.shape[:2]), field.reshape(-1, field.shape[2])
    totals = np.column_stack([np.ones(len(values)), values])
    edges = graph.edges
    borders = np.column_stack([np.ones(len(edges)), graph.differences(values)])
    speck, fusions = min(_SPECK, _LARGEST_SHARE_OF_A_SPECK * len(values)), []
    while True:
        contrasts, is_faintest = _contrasts(edges, borders, totals, speck)
        if not (is_faintest := is_faintest & (contrasts < tolerance)).any():
            break
        is_fused = is_faintest & (contrasts <= np.median(contrasts[is_faintest]))
        fusions.append(fused := connected_labels(len(totals), edges, is_fused))
        borders[fused[edges[:, 0]] > fused[edges[:, 1]], 1:] *= -1
        totals = totals_by_label(fused, totals, fused.max() + 1)
        edges, borders = contract(edges, borders, fused, len(totals))
    labels = np.arange(len(totals))
    for fused in reversed(fusions):
        labels = labels[fused]
    return labels


@kernel
def _contrasts(
    edges: np.ndarray, borders: np.ndarray, totals: np.ndarray, speck: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each border's contrast, and whether it is the faintest around its smaller region.

    A row of ``borders`` or of ``totals`` is a count of edges or of pixels, and then their sums.
    """
    contrasts, least = np.empty(len(edges)), np.full(len(totals), np.inf)
    smaller = np.empty(len(edges), np.int64)
    for edge in range(len(edges)):
        one, other, apart, jump = edges[edge, 0], edges[edge, 1], 0.0, 0.0
        for at in range(1, totals.shape[1]):
            apart += (totals[one, at] / totals[one, 0] - totals[other, at] / totals[other, 0]) ** 2
            jump += (_WIDEST_BORDER * borders[edge, at] / borders[edge, 0]) ** 2
        smaller[edge] = one if totals[one, 0] <= totals[other, 0] else other
        size = totals[smaller[edge], 0]
        contrasts[edge] = np.sqrt(min(apart, jump) / (totals.shape[1] - 1) * size / (size + speck))
        least[one], least[other] = (
            min(least[one], contrasts[edge]),
            min(least[other], contrasts[edge]),
        )
    is_faintest = np.empty(len(edges), np.bool_)
    for edge in range(len(edges)):
        is_faintest[edge] = contrasts[edge] <= least[smaller[edge]]
    return contrasts, is_faintest
