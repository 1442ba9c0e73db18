import numpy as np
import pandas as pd
import pytest

import slabwise as sw
from slabwise import diagnostics

NAMES = ["$a$", "b", "c", "d", "e", "f", "g"]
TRUTH = np.array([0, 1, 0, 1, 0, 1, 1])


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    correlation = 0.5 * (TRUTH[:, None] == TRUTH) + 0.5 * np.eye(7)
    model = sw.models.variable_clustering(covariance=pd.DataFrame(correlation, NAMES, NAMES), n=99)
    path = tmp_path_factory.mktemp("groups") / "fit.nc"
    sw.save(sw.fit(model), path)
    return sw.load(path)


def test_the_summaries_agree_with_each_other(fit):
    table = diagnostics.model_probabilities(fit)
    assert table.structure[0] == "$a$, c, e | b, d, f, g"
    assert {"one group", "all apart"} <= set(table.structure)
    assert table.ebic.idxmin() == table.aic.idxmin() == table.calinski_harabasz.idxmax() == 0
    assert diagnostics.size_probabilities(fit).idxmax() == 2
    together = diagnostics.coclustering(fit).values
    np.testing.assert_array_equal(together > 0.5, TRUTH[:, None] == TRUTH)


def test_a_partition_can_be_named_in_any_way(fit):
    named = pd.Series(TRUTH, NAMES)[::-1]
    groups = [["b", "d", "f", "g"], ["e", "c", "$a$"]]
    forms = [0, 1 - TRUTH, named, dict(named), groups, diagnostics.best_structure(fit).labels]
    assert len({diagnostics.bayes_factor(fit, form, "one group") for form in forms}) == 1
    with pytest.raises(ValueError, match="each of the 7 variables once"):
        diagnostics.bayes_factor(fit, groups[:1], 0)


def test_the_picture_outlines_the_reordered_blocks(fit):
    ax = diagnostics.plot_structure(fit)
    shown = ax.images[0].get_array()
    assert [patch.get_width() for patch in ax.patches] == [3, 4]
    assert np.abs(shown[:3, 3:]).max() < 1e-9 < shown[:3, :3].min()
    assert diagnostics.plot_path(fit).get_xlabel() == "penalty"


@pytest.mark.parametrize("name", ["posterior_mean", "inclusion_probabilities", "plot_inclusion"])
def test_what_does_not_apply_is_refused(fit, name):
    with pytest.raises(ValueError, match="variable_clustering has"):
        getattr(diagnostics, name)(fit)
