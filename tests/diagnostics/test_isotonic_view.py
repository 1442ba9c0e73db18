import numpy as np
import pandas as pd
import pytest

import slabwise as sw
from slabwise import diagnostics

DOSE = pd.Series(np.random.default_rng(0).permutation(np.repeat([1, 2, 4, 8, 16], 8)), name="dose")
TRUTH = np.where(DOSE < 4, 9.0, 3.0)


@pytest.fixture(scope="module", params=["fit", "draws"])
def result(request, tmp_path_factory):
    y = TRUTH + np.random.default_rng(1).normal(0, 0.5, 40)
    model, path = (
        sw.models.isotonic(y, x=DOSE, increasing=False),
        tmp_path_factory.mktemp("saved") / "result.nc",
    )
    if request.param == "fit":
        sw.save(sw.fit(model), path)
    else:
        sw.save(
            sw.sample(model, 300, tune=50, chains=2, cores=1, random_seed=1, progressbar=False),
            path,
        )
    return sw.load(path)


def test_the_answer_is_by_row(result):
    best = diagnostics.best_structure(result)
    np.testing.assert_array_equal(best.labels, pd.factorize(TRUTH)[0])
    for fitted in (best.fitted, diagnostics.posterior_mean(result)):
        assert fitted.dims == ("observation",)
        np.testing.assert_allclose(fitted, TRUTH, atol=0.3)
    assert diagnostics.discoveries(result, TRUTH) == (0, 1)
    assert diagnostics.check(result).ok


def test_the_probabilities_are_along_x(result):
    assert diagnostics.model_probabilities(result).structure[0] == "change at 4"
    assert diagnostics.inclusion_probabilities(result).sel(dose=4) == pytest.approx(1)
    assert diagnostics.size_probabilities(result).idxmax() == 2
    assert diagnostics.coclustering(result).sel(dose=2, other_dose=4) == pytest.approx(0)


def test_a_structure_is_named_by_its_steps_or_by_row(result):
    by_steps = diagnostics.bayes_factor(result, [4], [4, 8])
    assert by_steps == diagnostics.bayes_factor(result, TRUTH, TRUTH - (DOSE >= 8))
    with pytest.raises(ValueError, match="equal x"):
        diagnostics.bayes_factor(result, 0, np.arange(40))


def test_the_picture_puts_the_steps_over_every_row(result):
    ax = diagnostics.plot_structure(result)
    rows, steps = ax.lines
    np.testing.assert_array_equal(rows.get_xdata(), DOSE)
    np.testing.assert_allclose(steps.get_ydata(), [9, 9, 3, 3, 3], atol=0.3)
    assert len(ax.collections) == hasattr(result, "posterior")
    assert ax.get_xlabel() == diagnostics.plot_inclusion(result).get_xlabel() == "dose"
