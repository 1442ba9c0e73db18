"""Simulation-based calibration of every family's sampler."""

import numpy as np
import pytest
from support import prior_replicates as replicates
from support import series_replicates
from support.calibration import ENOUGH, FAILS, N_DRAWS, PASSES, biased, calibrate, save_rank_plots

# Each kernel, with the replicates that expose its broken form, and those of its full check.
FAMILIES = {
    "graphs": {
        replicates.chain: (150, 2000),
        replicates.graph_with_cycles: (150, 2000),
        replicates.star_with_design: (150, 2000),
    },
    "series": {
        series_replicates.series_with_every_departure: (150, 400),
        series_replicates.overdispersed_series: (60, 400),
        series_replicates.regression_that_changes: (100, 400),
        series_replicates.correlation_that_changes: (150, 400),
    },
    "isotonic": {replicates.isotonic: (400, 5000)},
    "clusters": {replicates.clustering: (30, 500), replicates.biclustering: (30, 500)},
    "convex": {replicates.convex_biclustering: (60, 1000)},
    "disjunct": {replicates.disjunct_regression: (300, 3000)},
    "covariance": {
        replicates.basic_variable_clustering: (20, 500),
        replicates.covariances_given_groups: (25, 500),
    },
    "spiked": {replicates.spiked_laplacian: (20, 400)},
}
# Hundreds of replicates see the correlation of draws five sweeps apart, as a U in the ranks.
WHEN_SOUND = {replicates.spiked_laplacian: {"thin": 25}}
KERNELS = {kernel: counts for family in FAMILIES.values() for kernel, counts in family.items()}


def ranks(kernel, count, is_broken, **options):
    rng = np.random.default_rng(count)
    return calibrate(kernel(rng, is_broken, **options), count, rng)


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.__name__)
def test_a_broken_kernel_has_uneven_ranks(kernel):
    assert ranks(kernel, KERNELS[kernel][0], True).least_p_value < FAILS


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.__name__)
def test_the_ranks_are_uniform_unless_the_draws_are_biased(kernel):
    count = max(KERNELS[kernel][0], ENOUGH)
    rng = np.random.default_rng(count)
    replicate = kernel(rng, False, **WHEN_SOUND.get(kernel, {}))
    runs = [replicate() for _ in range(count)]
    assert calibrate(iter(runs).__next__, count, rng).least_p_value > PASSES
    assert calibrate((biased(*run) for run in runs).__next__, count, rng).least_p_value < PASSES


def test_enough_replicates_show_a_bias_of_half_a_standard_deviation_in_one_quantity(rng):
    def share_that_fail(bias):
        def replicate():
            return {"x": rng.normal()}, [{"x": x} for x in rng.normal(bias, 1, N_DRAWS)]

        return np.mean(
            [calibrate(replicate, ENOUGH, rng).least_p_value < PASSES for _ in range(200)]
        )

    assert share_that_fail(0.5) > 0.9
    assert share_that_fail(0) <= 0.01


@pytest.mark.study
@pytest.mark.parametrize("family", FAMILIES)
def test_in_full_with_the_manuals_rank_plots(family):
    sound, broken = {}, {}
    for kernel, (_, full) in FAMILIES[family].items():
        name = kernel.__name__.replace("_", " ").capitalize()
        sound[f"{name}, {full:,} replicates"] = ranks(
            kernel, full, False, **WHEN_SOUND.get(kernel, {})
        )
    count = 2 * KERNELS[kernel][0]
    broken[f"{name}, broken on purpose, {count:,} replicates"] = ranks(kernel, count, True)
    save_rank_plots(family, sound | broken)
    print({title: f"{each.least_p_value:.2g}" for title, each in (sound | broken).items()})
    assert min(each.least_p_value for each in sound.values()) > PASSES
    assert max(each.least_p_value for each in broken.values()) < FAILS
