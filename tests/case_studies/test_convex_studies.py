"""Tables 1 and 2 of Chi, Allen and Baraniuk."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import slabwise as sw
from slabwise.case_studies.cluster_signals import cell_labels, uneven_checkerboard

pytestmark = pytest.mark.study

TABLE_1 = [(1.5, 2, 0.952), (1.5, 4, 0.995), (1.5, 8, 0.999)]
TABLE_1 += [(3.0, 2, 0.798), (3.0, 4, 0.958), (3.0, 8, 0.992)]
VARIANTS = {
    "default": {},
    "adaptive": {"refinement": "adaptive"},
    "thresholded": {"refinement": "thresholded"},
}


def accuracy(sigma, n_row_groups, missing=0.0, **options):
    """Return the mean adjusted Rand index of 20 replicates, and its standard error."""
    scores = []
    for seed in range(20):
        data = uneven_checkerboard(n_row_groups, sigma, seed)
        is_gap = np.random.default_rng([seed, 1]).random(data.Y.shape) < missing
        model = sw.models.convex_biclustering(np.where(is_gap, np.nan, data.Y))
        best = sw.diagnostics.best_structure(sw.fit(model, **options))
        found = cell_labels(best.row_labels.values, best.column_labels.values)
        scores.append(adjusted_rand_score(data.cell_labels, found))
    return np.mean(scores), np.std(scores, ddof=1) / np.sqrt(len(scores))


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("sigma", "n_row_groups", "paper"), TABLE_1)
def test_table_1(sigma, n_row_groups, paper, variant):
    mean, error = accuracy(sigma, n_row_groups, **VARIANTS[variant])
    print(f"\nσ {sigma}, {8 * n_row_groups} blocks, {variant}: {mean:.3f} ± {error:.3f} ({paper})")
    assert mean >= (paper - error if variant == "default" else 0.6)


def test_evidence_chooses_gamma_better_than_validation():
    mean, error = accuracy(3.0, 2, select="validation")
    print(f"\nσ 3.0, 16 blocks, validation: {mean:.3f} ± {error:.3f}")
    assert mean < accuracy(3.0, 2)[0]


@pytest.mark.parametrize("n_row_groups", [2, 4, 8])
def test_a_fifth_of_the_entries_missing(n_row_groups):
    mean, error = accuracy(1.5, n_row_groups, missing=0.2)
    print(f"\n20% missing, {8 * n_row_groups} blocks: {mean:.3f} ± {error:.3f}")
    assert mean >= 0.9


def test_table_2(data_folder):
    genes = pd.read_csv(data_folder / "lung_500_genes.csv", index_col=0)
    genes = genes.iloc[np.argsort(-genes.var(axis=1).to_numpy())[:150]]
    table = sw.bicluster_stability(genes, [0.5, 1.0, 1.5], replicates=10)
    means = table.groupby("sigma").mean()
    print(f"\n{means.round(3)}")
    assert (means.adjusted_rand > [0.350, 0.233, 0.201]).all()
