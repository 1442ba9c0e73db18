from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import slabwise as sw
from slabwise import diagnostics
from slabwise.case_studies.cluster_signals import checkerboard
from slabwise.diagnostics.views import products
from slabwise.models.graphs.products import SIDE_KINDS

DATA = checkerboard(24, seed=0)
TABLE = pd.DataFrame(
    DATA.Y,
    pd.Index([f"${n}" for n in range(24)], name="gene"),
    pd.RangeIndex(2000, 2012, name="year"),
)
MODELS = {
    "clustering": lambda: sw.models.clustering(TABLE, noise="diagonal"),
    "biclustering": lambda: sw.models.biclustering(TABLE, blocks="flat"),
    "product_graph": lambda: sw.models.product_graph(TABLE, "star", "chain"),
}


def fit_of(name, **options):
    # A star does not suit a checkerboard, but it is the kind of side left to read.
    is_unsuited = name == "product_graph"
    with pytest.warns(UserWarning, match="does not suit") if is_unsuited else nullcontext():
        return sw.fit(MODELS[name](), **options)


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    for name in MODELS:
        sw.save(fit_of(name), folder / f"{name}.nc")
    return {name: sw.load(folder / f"{name}.nc") for name in MODELS}


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_fit_is_read_by_every_diagnostic(name, fits):
    fit = fits[name]
    with ThreadPoolExecutor(1) as executor:
        again = fit_of(name, executor=executor)
    best, table = diagnostics.best_structure(fit), diagnostics.model_probabilities(fit)
    xr.testing.assert_equal(best, diagnostics.best_structure(again))
    assert best.fitted.dims == ("gene", "year")
    assert table.structure.is_unique
    assert bool(diagnostics.check(fit)) == (name != "product_graph")
    assert diagnostics.size_probabilities(fit).sum() == pytest.approx(1)
    assert np.abs(diagnostics.posterior_mean(fit) - best.fitted).mean() < 0.3
    assert diagnostics.coclustering(fit, "rows").shape == (24, 24)
    for ax in diagnostics.plot_structure(fit), diagnostics.plot_coclustering(fit, "rows"):
        ax.figure.canvas.draw()
        assert ax.has_data()


def test_structures_are_given_by_their_labels(fits):
    assert diagnostics.bayes_factor(fits["clustering"], DATA.row_labels, ["a"] * 24).log_value > 50
    truth, flat = (DATA.row_labels, DATA.column_labels), (np.zeros(24), np.zeros(12))
    assert diagnostics.bayes_factor(fits["biclustering"], truth, flat).log_value > 50
    with pytest.raises(ValueError, match="24 row labels and 12 column labels"):
        diagnostics.bayes_factor(fits["biclustering"], DATA.row_labels, 0)


def test_each_side_has_its_own_probabilities(fits):
    chances = diagnostics.coclustering(fits["biclustering"], of="columns")
    same = DATA.column_labels[:, None] == DATA.column_labels
    np.testing.assert_allclose(chances, same, atol=0.05)
    inclusion = diagnostics.inclusion_probabilities(fits["product_graph"])
    assert inclusion.sel(edge="column 2001") < 0.5 < inclusion.sel(edge="column 2002")
    assert (inclusion.side == "row").sum() == 24
    assert diagnostics.plot_inclusion(fits["product_graph"]).has_data()
    assert diagnostics.plot_path(fits["biclustering"]).has_data()


def test_what_has_no_meaning_is_refused(fits):
    with pytest.raises(ValueError, match='of="rows"'):
        diagnostics.coclustering(fits["biclustering"])
    with pytest.raises(ValueError, match="no group 'path'"):
        diagnostics.plot_path(sw.fit(sw.models.product_graph(TABLE, "clusters", None)))
    for name in ("clustering", "biclustering"):
        with pytest.raises(ValueError, match="neither predictors"):
            diagnostics.inclusion_probabilities(fits[name])


def test_the_view_numbers_the_kinds_as_the_model_does():
    assert products._KINDS == SIDE_KINDS
