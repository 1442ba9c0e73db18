"""Simulation-based calibration.

Draw a truth from the prior and data given the truth. If the sampler is right, the truth is one more
draw from the posterior, so its rank among nearly independent draws is uniform.

>>> rng = np.random.default_rng(0)
>>> def replicate():
...     truth = rng.normal()
...     y = rng.normal(truth)
...     return {"mean": truth}, [{"mean": x} for x in rng.normal(y / 2, 0.5**0.5, N_DRAWS)]
>>> calibrate(replicate, 200, rng).least_p_value > PASSES
True
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

N_DRAWS = 9
# A sound kernel's least p-value must lie above the first, and a broken one's below the second.
PASSES, FAILS = 1e-3, 1e-5
# This many replicates show a bias of half a standard deviation in over nine runs of ten.
ENOUGH = 150
FIGURES = Path(__file__).parents[2] / "docs" / "figures"


@dataclass(frozen=True)
class Ranks:
    """For each named quantity, how many replicates gave the truth each rank."""

    counts: dict[str, np.ndarray]

    @property
    def p_values(self):
        return {name: uniformity(counts) for name, counts in self.counts.items()}

    @property
    def least_p_value(self):
        return min(self.p_values.values())


def rank_among(truth, draws, rng):
    """Count the draws below the truth. Ties, as among sizes of structures, are broken at random."""
    assert np.isfinite([truth, *draws]).all()
    return np.less(draws, truth).sum() + rng.integers(np.equal(draws, truth).sum() + 1)


def uniformity(counts):
    """Return a p-value for uniform ranks.

    A wrong kernel mostly tilts or bends the histogram. Testing those two shapes beside the plain
    χ², with Bonferroni's correction, finds it with far fewer replicates.
    """
    expected = counts.mean()
    residuals = (counts - expected) / np.sqrt(expected)
    shapes = np.linalg.qr(np.vander(np.arange(len(counts)), 3, increasing=True))[0][:, 1:]
    tails = [stats.chisquare(counts).pvalue, *stats.chi2.sf((residuals @ shapes) ** 2, 1)]
    return min(1.0, 3 * float(min(tails)))


def calibrate(replicate, n_replicates, rng):
    """Rank many truths among their draws.

    ``replicate()`` simulates afresh, and returns the truth as a dictionary of named numbers and a
    list of such dictionaries for the thinned draws. The list's length, say `N_DRAWS`, is fixed.
    """
    counts = {}
    for _ in range(n_replicates):
        truth, draws = replicate()
        for name, value in truth.items():
            rank = rank_among(value, [draw[name] for draw in draws], rng)
            counts.setdefault(name, np.zeros(len(draws) + 1, int))[rank] += 1
    return Ranks(counts)


def biased(truth, draws):
    """Raise the draws of each continuous quantity by half their standard deviation."""
    names = [name for name, value in truth.items() if isinstance(value, float)]
    shifts = {name: np.std([draw[name] for draw in draws], ddof=1) / 2 for name in names}
    shifted = [{name: draw[name] + shifts[name] for name in names} for draw in draws]
    return {name: truth[name] for name in names}, shifted


def save_rank_plots(family, cases):
    """Write docs/figures/calibration_FAMILY.png, with a row for each titled `Ranks` in `cases`."""
    width = max(len(ranks.counts) for ranks in cases.values())
    figure = Figure(figsize=(max(2.2 * width, 6.6), 0.4 + 2 * len(cases)), layout="constrained")
    figure.suptitle("Rank of the truth among the draws, with a 99% band for each bar", fontsize=11)
    rows = figure.subfigures(len(cases), squeeze=False)[:, 0]
    for row, (title, ranks) in zip(rows, cases.items(), strict=True):
        row.suptitle(title, x=0.01, ha="left", fontsize=10, fontweight="bold")
        axes = row.subplots(1, len(ranks.counts), sharey=True, squeeze=False)[0]
        axes[0].set_ylabel("replicates")
        for ax, (name, counts) in zip(axes, ranks.counts.items(), strict=True):
            ax.axhspan(*stats.binom.interval(0.99, counts.sum(), 1 / len(counts)), color="0.85")
            color = "C0" if ranks.p_values[name] > PASSES else "C3"
            ax.bar(range(len(counts)), counts, color=color, alpha=0.75)
            ax.set_title(f"{name}, p = {ranks.p_values[name]:.2g}", fontsize=9)
            ax.set(xlabel="rank", xticks=[0, len(counts) - 1])
    path = FIGURES / f"calibration_{family}.png"
    figure.savefig(path, dpi=90)
    return path
