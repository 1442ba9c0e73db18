"""Each evidence against an independent calculation, and against the PyMC model's own density."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp
from support import cluster_oracle as oracle

import slabwise as sw
from slabwise.inference.convex.boards import Checkerboards
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.structures.clusters.evidence import Clusters
from slabwise.inference.structures.clusters.reading import read_rows
from slabwise.inference.structures.product.block_evidence import score_blocks
from slabwise.inference.structures.product.reading import read_product

NOISES = ("spherical", "diagonal", "full")
TWO_PARTS = nx.Graph([(0, 1), (1, 2), (0, 2), (3, 4)])
ROWS = {
    "clusters": [0, 1, 0, 2, 1],
    "chain": [0, 0, 1, 2, 2],
    "star": [0, 1, 1, 0, 1],
    None: [0, 1, 2, 3, 4],
    TWO_PARTS: [0, 0, 1, 2, 3],
}
COLUMNS = {
    "clusters": [0, 1, 1, 1],
    "chain": [0, 1, 1, 2],
    "star": [1, 0, 0, 1],
    None: [0, 1, 2, 3],
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("labels", [[0] * 7, [0, 1, 0, 0, 1, 0, 0], [0, 1, 2, 3, 4, 1, 1]])
def test_the_evidence_of_clusters_is_a_multivariate_t(noise, labels, rng):
    Y = rng.normal(size=(7, 3)) * [1, 5, 0.2] + 3 * np.array(labels)[:, None]
    model = sw.models.clustering(Y, noise=noise, noise_prior=(2.5, 0.7))
    expected = oracle.over_slab(
        lambda slab: oracle.clustering_evidence(Y, labels, slab, 2.5, 0.7, noise),
        model["slab_scale"].get_value(),
    )
    score = read_rows(ModelReader(model)).score(np.array(labels))
    assert score.log_evidence == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("rows", ROWS, ids=str)
@pytest.mark.parametrize("columns", COLUMNS)
def test_the_evidence_of_blocks_follows_from_the_product_graph(rows, columns, rng):
    if rows is columns is None:
        with pytest.raises(ValueError, match="Neither"):
            sw.models.product_graph(np.eye(3), None, None)
        return
    labels, is_plain = (ROWS[rows], COLUMNS[columns]), None in (rows, columns)
    cases = [("cartesian", 0, 0), ("kronecker", 1, 0), ("cartesian", 1, 2), ("cartesian", 0, 1)]
    for product, has_gap, n_designs in cases:
        designs = [rng.normal(size=(9, 5)), rng.normal(size=(6, 4))][:n_designs] + [None] * 2
        Y = 7 + 3 * rng.normal(size=(9 if n_designs else 5, 6 if n_designs == 2 else 4))
        Y[1, 2] = np.nan if has_gap else Y[1, 2]
        ratio = 0.3 if product == "cartesian" and not is_plain else None
        reader = ModelReader(
            sw.models.product_graph(
                *(Y, rows, columns),
                product=product,
                row_design=designs[0],
                column_design=designs[1],
                ratio=ratio,
                slab_variance=6.0,
                noise_prior=(2.5, 0.7),
            )
        )
        scaled = [
            None if X is None else X / reader.data(f"{name}_scale")
            for name, X in zip(("row", "column"), designs, strict=False)
        ]
        expected = oracle.product_evidence(
            Y, (rows, columns), labels, product, 6.0, ratio or 1, 2.5, 0.7, scaled
        )
        score = score_blocks(read_product(reader), np.concatenate(labels))
        assert score.log_evidence == pytest.approx(expected, abs=1e-7), (product, n_designs)


@pytest.mark.parametrize("product", ["cartesian", "kronecker"])
def test_a_biclustering_integrates_the_slab_and_sums_the_ratio(product, rng):
    labels = ROWS["clusters"], COLUMNS["clusters"]
    Y = rng.normal(size=(5, 4)) + 2 * np.outer(*labels)
    reader = ModelReader(sw.models.biclustering(Y, product=product, max_clusters=3))
    total, ratios = reader.data("noise_prior_sum"), reader.data("ratios")

    def log_likelihood(slab):
        arguments = Y, ("clusters",) * 2, labels, product, slab
        by_ratio = [oracle.product_evidence(*arguments, ratio, 0.01, total) for ratio in ratios]
        return logsumexp(by_ratio) - np.log(len(ratios))

    score = score_blocks(read_product(reader), np.concatenate(labels))
    assert score.log_evidence == pytest.approx(oracle.over_slab(log_likelihood, 20), abs=1e-3)
    priors = [oracle.partition_priors(len(own), 3)[tuple(own)] for own in labels]
    assert score.log_prior == pytest.approx(np.log(priors).sum())


def test_the_standalone_score_is_that_of_the_default_model(rng):
    labels = np.array(ROWS["clusters"]), np.array(COLUMNS["clusters"])
    Y = 50 + rng.normal(size=(5, 4)) + 2 * np.outer(*labels)
    Y[:, 0] = np.nan
    score = score_blocks(
        read_product(ModelReader(sw.models.biclustering(Y))), np.concatenate(labels)
    )
    np.testing.assert_allclose(Checkerboards(Y).of(labels).score[:3], score[:3])


def joint_density(model):
    """The model's log density, with each variable on its own scale."""
    logp = model.compile_logp(jacobian=False, mode="FAST_COMPILE")
    values = {rv.name: model.rvs_to_values[rv] for rv in model.free_RVs}
    forward = {"_log__": np.log, "_logodds__": lambda x: np.log(x / (1 - x)), "": np.asarray}

    def density(**point):
        return logp(
            {
                value.name: np.asarray(forward[value.name[len(name) :]](point[name]), value.dtype)
                for name, value in values.items()
            }
        )

    return density


def gaussian_integral(log_density, size):
    """Integrate the exponential of a quadratic, which is read off by differences."""
    steps, middle = np.eye(size), log_density(np.zeros(size))
    up, down = (np.array([log_density(sign * step) for step in steps]) for sign in (1, -1))
    pairs = np.array([[log_density(one + other) for one in steps] for other in steps])
    precision, slope = np.add.outer(up, up) - pairs - middle, (up - down) / 2
    peak = middle + slope @ np.linalg.solve(precision, slope) / 2
    return peak - np.linalg.slogdet(precision / (2 * np.pi))[1] / 2


@pytest.mark.parametrize("noise", ["diagonal", "full"])
def test_the_score_of_clusters_is_the_integral_of_the_models_density(noise, rng):
    Y, labels = rng.normal(size=(6, 2)) * [1, 3], np.array([0, 1, 1, 2, 0, 0])
    model = sw.models.clustering(
        Y, noise=noise, max_clusters=4, slab_variance=5.0, likelihood="normal"
    )
    problem, density = read_rows(ModelReader(model)), joint_density(model)
    squares = Clusters(problem, labels).squares(5.0)
    point = {"noise_variance": [0.8, 2.0], "bartlett_diagonal": [0.8, 2.0], "bartlett_lower": [0.4]}
    if noise == "diagonal":
        sums = (squares + problem.noise.sums) * problem.scales**2
        log_noise = stats.invgamma(3, scale=sums / 2).logpdf(point["noise_variance"]).sum()
    else:
        # Bartlett's variables have the same Jacobian under the prior and the posterior.
        sums = model["noise_prior_sum"].get_value()
        root = np.sqrt(sums)[:, None] * np.linalg.inv([[0.8**0.5, 0], [0.4, 2**0.5]])
        after = stats.invwishart(7, squares * np.outer(problem.scales, problem.scales))
        log_noise = after.logpdf(root @ root.T) - stats.invwishart(2, np.diag(sums)).logpdf(
            root @ root.T
        )
        log_noise += stats.chi2([1, 2]).logpdf([0.8, 2.0]).sum() + stats.norm.logpdf(0.4)

    def of_centres(flat):
        return density(labels=labels, centres=np.append(flat, [0, 0]).reshape(4, 2), **point)

    score = problem.score(labels)
    assert gaussian_integral(of_centres, 6) - log_noise == pytest.approx(sum(score[:2]), abs=1e-5)
    assert density(labels=labels, centres=np.ones((4, 2)), **point) == -np.inf


@pytest.mark.parametrize(
    ("rows", "columns", "product"),
    [
        ("clusters", "clusters", "kronecker"),
        ("chain", "clusters", "cartesian"),
        ("star", "star", "kronecker"),
    ],
)
def test_the_score_of_blocks_is_the_integral_of_the_models_density(rows, columns, product, rng):
    design = rng.normal(size=(7, 5)) if rows == "star" else None
    Y, labels = rng.normal(size=(5 if design is None else 7, 4)), (ROWS[rows], COLUMNS[columns])
    Y[0, 1] = np.nan
    ratio = 2.0 if product == "cartesian" else None
    model = sw.models.product_graph(
        Y,
        rows,
        columns,
        product=product,
        row_design=design,
        ratio=ratio,
        slab_variance=5.0,
        likelihood="normal",
    )
    problem, density = read_product(ModelReader(model)), joint_density(model)
    score = score_blocks(problem, np.concatenate(labels))
    count = np.isfinite(Y).sum() - 1 + problem.noise.count
    total = score.estimates.noise_variance * problem.scale**2 * count
    log_rest = stats.invgamma(count / 2, scale=total / 2).logpdf(1.3)
    if rows == "star":
        log_rest += sum(stats.beta(1 + sum(z), len(z) * 1.25 - sum(z)).logpdf(0.3) for z in labels)

    def of_levels(flat):
        return density(
            levels=np.pad(flat[:6].reshape(3, 2), (0, 2)),
            **dict(zip(("intercept", "shift"), flat[6:], strict=False)),
            **{"row_labels": labels[0], "column_labels": labels[1], "noise_variance": 1.3},
            **{"row_rate": 0.3, "column_rate": 0.3},
        )

    integral = gaussian_integral(of_levels, 8 if rows == "star" else 6)
    assert integral - log_rest == pytest.approx(sum(score[:2]), abs=1e-5)
