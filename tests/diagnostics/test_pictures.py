import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support.graph_models import clear_cases

import slabwise as sw
from slabwise import diagnostics

PLOTS = [
    diagnostics.plot_structure,
    diagnostics.plot_inclusion,
    diagnostics.plot_path,
    diagnostics.plot_model_probabilities,
]


@pytest.mark.parametrize("case", clear_cases())
def test_every_plot_draws_on_the_given_axes(case):
    fit = sw.fit(clear_cases()[case](lambda y: y))
    figure, axes = plt.subplots(2, 2)
    for plot, ax in zip(PLOTS, axes.flat, strict=True):
        assert plot(fit, ax=ax) is ax
        assert ax.has_data()
    figure.canvas.draw()


def test_the_series_is_drawn_on_its_own_index(nile, nile_fit):
    data, fitted, _ = diagnostics.plot_structure(nile_fit).lines
    np.testing.assert_array_equal(data.get_xydata(), nile.reset_index())
    np.testing.assert_array_equal(fitted.get_ydata(), diagnostics.best_structure(nile_fit).fitted)


def test_names_stay_text(rng):
    X = pd.DataFrame(rng.normal(size=(30, 2)), columns=[r"$\bad{$", "b"])
    fit = sw.fit(sw.models.sparse_regression(X, 5 * X.iloc[:, 0] + rng.normal(size=30)))
    for plot in PLOTS[:2]:
        ax = plot(fit)
        ax.figure.canvas.draw()
        assert ax.get_yticklabels()[0].get_text() == r"\$\bad{\$"
