from itertools import product

import numpy as np
import pymc as pm
import pytest
from scipy import ndimage, special, stats
from sklearn.metrics import adjusted_rand_score
from support.calibration import FAILS, N_DRAWS, PASSES, calibrate

import slabwise as sw
from slabwise import diagnostics
from slabwise.case_studies.graph_signals import ring_image
from slabwise.cli import main
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.structures.shading.field import FieldChain, NoiseScale
from slabwise.inference.structures.shading.reading import shaded_pixels
from slabwise.models.graphs.graph import grid
from slabwise.models.shading.prior import Shading

GRAPH, SHADING, NOISE = grid(2, 3), Shading(0.2, 8.0, 1.0), NoiseScale(6.0, True)
KINDS = np.array(list(product([0, 1], repeat=GRAPH.n_edges)))
LAPLACIANS = np.array([GRAPH.dense_laplacian(1 / np.take(SHADING, each)) for each in KINDS])
ROWS, COLUMNS = np.indices((40, 48))
DISC = np.hypot(ROWS - 20, COLUMNS - 22) < 11
# No quadratic follows this light.
LIT = 9.0 * DISC + COLUMNS / 40 + 0.9 * np.sin(COLUMNS / 3) * np.cos(ROWS / 3)


def chain_on(y, shading=SHADING):
    return FieldChain(y.reshape(2, 3, 1), np.nan_to_num(y).reshape(2, 3, 1), shading, NOISE)


def advanced(chain, rng, count=1):
    for _ in range(count):
        chain.sweep(rng)
    return chain.field.ravel().copy()


def is_shaded(model):
    return shaded_pixels(ModelReader(model)) is not None


def test_the_sampler_agrees_with_enumeration(rng):
    y = np.array([0.3, np.nan, 4.0, -0.5, 1.0, 3.1])
    seen, values, logs, means = np.isfinite(y), np.nan_to_num(y), [], []
    for variance in np.geomspace(0.03, 40, 60):
        precisions = LAPLACIANS + np.diag(seen / variance)
        means.append(np.linalg.solve(precisions, values / variance))
        squares = (values @ values - means[-1] @ values) / variance
        log = (
            -(squares + np.linalg.slogdet(precisions)[1] + (seen.sum() - 2) * np.log(variance)) / 2
        )
        logs.append(log - KINDS.sum(1) * SHADING.cost + stats.invgamma.logpdf(variance, 3, scale=3))
    exact = np.tensordot(special.softmax(logs), means, 2)
    chain = chain_on(y)
    drawn = [advanced(chain, rng) for _ in range(30_000)]
    np.testing.assert_allclose(np.mean(drawn, axis=0), exact, atol=0.04)


@pytest.mark.parametrize("is_broken", [False, True])
def test_calibration_by_simulation(is_broken, rng):
    grounded = LAPLACIANS[:, 1:, 1:]
    chances = special.softmax(-np.linalg.slogdet(grounded)[1] / 2 - KINDS.sum(1) * SHADING.cost)

    def quantities(field, variance):
        return {"value": field[2], "roughness": np.ptp(field), "variance": variance}

    def replicate():
        covariance = np.linalg.inv(rng.choice(grounded, p=chances))
        field, variance = (
            np.append(0, rng.multivariate_normal([0] * 5, covariance)),
            6 / rng.chisquare(6),
        )
        shading = SHADING._replace(slab=2.0) if is_broken else SHADING
        chain = chain_on(rng.normal(field, variance**0.5), shading)
        draws = [quantities(advanced(chain, rng, 12), chain.variances[0]) for _ in range(N_DRAWS)]
        return quantities(field, variance), draws

    least = calibrate(replicate, 500, rng).least_p_value
    assert least < FAILS if is_broken else least > PASSES


def log_density(model, **values):
    point = model.initial_point() | values
    return model.compile_logp(mode="FAST_COMPILE")(point)


def test_the_models_density_is_the_samplers(rng):
    y = rng.normal(LIT[:9, 8:16, None], 1, (9, 8, 2))
    model = sw.models.image_segments(y, likelihood="normal", shading=True, tolerance=50)
    unit = model["shading_root"].get_value()[0, 0] ** 2
    held = {"shading_variance_log__": np.log(0.2), "slab_variance_log__": np.log(8.0)}
    held |= {"border_odds_log__": -1.0, "noise_variance_log__": 0.0}

    def expected(deviation):
        halves = (grid(9, 8).differences(deviation.T) ** 2).sum(axis=1) / unit / 2
        prior = np.log(np.exp(-halves / 0.2) + np.exp(-1 - halves / 8)).sum()
        return prior + stats.norm.logpdf(y.reshape(-1, 2), deviation.T).sum()

    def logp(deviation, **others):
        return log_density(model, deviation=deviation, **held, **others)

    one, other = (each - each.mean(1, keepdims=True) for each in rng.normal(0, 0.3, (2, 2, 72)))
    assert logp(one) - logp(other) == pytest.approx(expected(one) - expected(other))
    assert logp(one + 1) == logp(one, labels=np.arange(72, dtype="int16") // 40) == -np.inf


def test_with_the_switch_off_the_density_is_the_papers(rng):
    y, labels = rng.normal(size=(8, 8)), np.arange(64, dtype="int16") // 32
    switched, plain = (sw.models.image_segments(y, shading=each) for each in ("auto", False))
    state = {"labels": labels, "deviation": labels - 0.5, "noise_variance_log__": 0.3}
    gains = [log_density(model, **state) - log_density(model) for model in (switched, plain)]
    assert gains[0] == pytest.approx(gains[1])


def with_gaps(y, rng):
    return np.where(rng.random(y.shape) < 0.15, np.nan, y)


def with_outliers(y, rng):
    return y + (rng.random(y.shape) < 0.03) * rng.choice([-15, 15], y.shape)


def in_colour(y, rng):
    return np.dstack([y, rng.normal(LIT), rng.normal(LIT)])


@pytest.mark.parametrize("spoil", [lambda y, rng: y, with_gaps, with_outliers, in_colour])
def test_a_disc_in_uneven_light_is_two_regions(spoil, rng):
    fit = sw.fit(sw.models.image_segments(spoil(rng.normal(LIT), rng)))
    best = diagnostics.best_structure(fit)
    assert best.labels.max() == 1
    assert adjusted_rand_score(best.labels.values.ravel(), DISC.ravel()) > 0.95
    assert np.mean((best.fitted.values.T - LIT.T) ** 2) < (0.6 if spoil is with_gaps else 0.3)
    told = diagnostics.assumptions(fit)["probability"]
    assert np.isnan(told["shading"])
    assert np.isnan(diagnostics.model_probabilities(fit).probability[0])
    assert (told["heavy tails"] > 0.5) == (spoil is with_outliers)
    assert diagnostics.check(fit).ok


@pytest.mark.parametrize(("strength", "side"), [(0, 60), (2, 21), (4, 21), (2, 96), (1, 300)])
def test_flat_images_keep_the_papers_model(strength, side):
    images = (ring_image(strength, seed, side).y for seed in range(5))
    assert not any(is_shaded(sw.models.image_segments(image)) for image in images)


def test_blurred_borders_are_shading_and_sharp_ones_are_not(rng):
    bars = 3.5 * (np.indices((96, 96))[1] % 24 < 8)
    assert is_shaded(sw.models.image_segments(rng.normal(ndimage.gaussian_filter(bars, 0.9))))
    assert not is_shaded(sw.models.image_segments(rng.normal(bars)))


def test_gently_uneven_light_has_real_probabilities(rng):
    fit = sw.fit(sw.models.image_segments(rng.normal(3 * DISC + COLUMNS / 5)))
    labels = diagnostics.best_structure(fit).labels.values
    assert adjusted_rand_score(labels.ravel(), DISC.ravel()) > 0.95
    assert diagnostics.assumptions(fit).probability["smooth background"] > 0.99
    assert diagnostics.size_probabilities(fit).sel(size=2) > 0.7


def test_keywords_choose_the_model(rng):
    y = rng.normal(LIT)
    for flat in ({"shading": False}, {"likelihood": "normal"}, {"slab_variance": 9}):
        assert not is_shaded(sw.models.image_segments(y, **flat))
    with pytest.raises(ValueError, match="cut_prior= does not apply with shading=True"):
        sw.models.image_segments(y, shading=True, cut_prior=(1, 1))
    with pytest.raises(ValueError, match="at least 8 rows"):
        sw.models.image_segments(y[:4], shading=True)
    with pytest.raises(ValueError, match="tolerance= is for shaded"):
        sw.models.image_segments(y, shading=False, tolerance=1)
    assert (
        diagnostics.best_structure(sw.fit(sw.models.image_segments(y, tolerance=20))).labels.max()
        == 0
    )


def test_new_data_get_the_answer_of_a_model_built_on_them(rng):
    flat, lit = rng.normal(6.0 * DISC), 1e3 * rng.normal(LIT)
    for first, second in ((flat, lit), (lit, flat)):
        model = sw.models.image_segments(first)
        pm.set_data({"y": second}, model)
        reused, fresh = sw.fit(model), sw.fit(sw.models.image_segments(second))
        assert ("shading" in diagnostics.assumptions(reused).index) == (second is lit)
        for name in ("labels", "fitted"):
            np.testing.assert_array_equal(reused["best"][name], fresh["best"][name])


def test_a_prior_that_rules_out_a_choice_is_honoured(rng):
    for y, prior in ((rng.normal(LIT), [1.0, 0.0]), (rng.normal(6.0 * DISC), [0.0, 1.0])):
        pm.set_data({"shading_switch_prior": prior}, model := sw.models.image_segments(y))
        assert is_shaded(model) == prior[1]


def test_a_shaded_grey_image_in_three_channels_is_the_grey_image(rng):
    y = rng.normal(LIT)
    grey, three = (
        sw.fit(sw.models.image_segments(each))["best"] for each in (y, np.dstack([y] * 3))
    )
    np.testing.assert_array_equal(grey["labels"], three["labels"])
    np.testing.assert_allclose(grey["fitted"], three["fitted"][..., 2], atol=1e-6)


def test_a_run_that_has_not_settled_says_so(rng, monkeypatch):
    monkeypatch.setattr("slabwise.inference.structures.shading.fitting._TUNE", 0)
    monkeypatch.setattr("slabwise.inference.structures.shading.fitting._DRAWS", 2)
    with pytest.warns(UserWarning, match="not settled"):
        fit = sw.fit(sw.models.image_segments(rng.normal(LIT)))
    assert not diagnostics.check(fit).converged


def test_units_change_nothing_and_another_shape_is_refused(rng):
    y = rng.normal(LIT)
    plain, moved = (sw.fit(model := sw.models.image_segments(each)) for each in (y, 1e4 * y - 7))
    np.testing.assert_array_equal(plain["best"]["labels"], moved["best"]["labels"])
    assert {"slab_variance", "spike_variance", "slab_scale", "level"} <= set(model.named_vars)
    pm.set_data({"y": y.T}, model, coords={"row": range(48), "column": range(40)})
    with pytest.raises(ValueError, match="another shape"):
        sw.fit(model)


@pytest.mark.filterwarnings("ignore:.*(R-hat|effective)")
def test_draws_agree_with_the_fit(rng):
    model = sw.models.image_segments(rng.normal(LIT))
    fit, draws = sw.fit(model), sw.sample(model, 100, tune=30, chains=2, random_seed=1, quiet=True)
    for read in (diagnostics.posterior_mean, diagnostics.inclusion_probabilities):
        assert abs(read(fit).values - read(draws).values).mean() < 0.05
    assert diagnostics.best_structure(draws).labels.max() == 1
    assert draws["posterior"]["sigma"].mean() == pytest.approx(1, abs=0.1)


def test_the_command_names_the_shading(rng, tmp_path, capsys):
    np.save(path := tmp_path / "lit.npy", rng.normal(LIT))
    assert main(["image-segments", str(path), "--tolerance", "3"]) == 0
    assert "The regions are shaded" in capsys.readouterr().out
    assert main(["image-segments", str(path), "--json"]) == 0
    assert "NaN" not in capsys.readouterr().out
