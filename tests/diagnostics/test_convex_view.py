import numpy as np
import pytest
from support.convex_oracle import blocks

import slabwise as sw
from slabwise import diagnostics


@pytest.fixture(scope="module")
def data():
    return blocks(np.random.default_rng(0))


@pytest.fixture(scope="module", params=["evidence", "validation"])
def fit(request, data, tmp_path_factory):
    path = tmp_path_factory.mktemp("convex") / "fit.nc"
    sw.save(sw.fit(sw.models.convex_biclustering(data[0]), select=request.param), path)
    return sw.load(path)


def test_the_diagnostics_read_a_saved_fit(fit, data, rng):
    _, rows, columns = data
    assert diagnostics.check(fit).ok
    assert diagnostics.model_probabilities(fit).structure[0].startswith("3 row clusters")
    assert diagnostics.size_probabilities(fit).idxmax() == 6
    together = diagnostics.coclustering(fit, "columns")
    np.testing.assert_allclose(together, columns[:, None] == columns, atol=0.05)
    assert diagnostics.bayes_factor(fit, (rows, columns), (0 * rows, 0 * columns)).log_value > 100
    assert np.abs(diagnostics.posterior_mean(fit) - blocks(rng, sigma=0)[0]).max() < 0.3
    with pytest.raises(ValueError, match="neither predictors"):
        diagnostics.inclusion_probabilities(fit)


def test_the_pictures_show_the_blocks_and_the_curve_that_chose_gamma(fit):
    assert diagnostics.plot_structure(fit).get_title() == "3 × 2 blocks"
    left, right = diagnostics.plot_path(fit).figure.axes
    assert left.lines[0].get_ydata()[[0, -1]].tolist() == [24, 1]
    assert ("hold-out" in right.get_ylabel()) == (fit["best"].attrs["select"] == "validation")


@pytest.mark.parametrize("gamma", [0, 1])
@pytest.mark.filterwarnings("ignore:The model does not suit")
def test_a_given_gamma_shows_its_own_solution_however_improbable(rng, gamma):
    fit = sw.fit(sw.models.convex_biclustering(rng.normal(size=(9, 8)), gamma=gamma))
    assert diagnostics.model_probabilities(fit)["size"].tolist() == [1, 72]
    assert diagnostics.plot_structure(fit).get_title() == "9 × 8 blocks"
    assert diagnostics.plot_path(fit).lines[0].get_xdata().tolist() == [gamma]
