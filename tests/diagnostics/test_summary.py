"""The answer in words agrees with the tables, for every model."""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from support.every_model import CASES

import slabwise as sw
from slabwise.cli import main

d = sw.diagnostics


@pytest.fixture(scope="module")
def nile():
    return sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))


@pytest.mark.filterwarnings("ignore:(There are few effective|The halves of the chain)")
@pytest.mark.parametrize("name", CASES)
def test_every_model_has_one_from_a_fit_and_from_draws(name, tmp_path):
    model = CASES[name].build(CASES[name].table)
    fit = sw.fit(model)
    text, table = str(sw.summary(fit)), d.model_probabilities(fit)
    assert f"{table.probability[0]:.3f}  {table.structure[0]}" in text
    assert all(each in text for each in d.check(fit).messages)
    assert not re.search(r"\bnan\b", text)
    sw.save(fit, tmp_path / "fit.nc")
    assert str(sw.summary(sw.load(tmp_path / "fit.nc"))) == text

    draws = sw.sample(model, 40, tune=20, chains=1, random_seed=1, progressbar=False)
    told = sw.summary(draws)
    assert told.answer
    assert set(told.verdict) >= set(d.check(draws).messages)
    assert name == "convex_biclustering" or "frequencies of draws" in str(told)


def test_structures_share_the_whole_posterior(nile):
    table, sizes = d.model_probabilities(nile), d.size_probabilities(nile)
    assert table.probability.sum() == pytest.approx(table.attrs["coverage"])
    # The candidates with one change leave out only faint places.
    of_one = sizes.sel(size=2).item()
    assert table.probability[table["size"] == 2].sum() == pytest.approx(of_one, abs=0.05)
    assert re.search(
        rf"changes is (1 \(probability |.* most likely 1 \(){of_one:.2f}", str(sw.summary(nile))
    )


def test_every_departure_that_was_weighed_is_named(nile):
    text = " ".join(sw.summary(nile).assumptions)
    assert all(name in text for name in d.assumptions(nile).index)


def test_the_command_line_prints_the_same_text(nile, capsys):
    main(["change-points", "example:nile"])
    assert capsys.readouterr().out.strip() == str(sw.summary(nile))


def test_a_notebook_shows_names_as_text(rng):
    X = pd.DataFrame(rng.normal(size=(50, 2)), columns=["<b>dose</b>", "age"])
    fit = sw.fit(sw.models.sparse_regression(X, rng.normal(3 * X.iloc[:, 0])))
    html = sw.summary(fit)._repr_html_()
    assert "&lt;b&gt;dose&lt;/b&gt;" in html
    assert "<b>" not in html


def test_each_term_has_its_own(rng):
    X = rng.normal(size=(40, 3))
    y = rng.normal(np.repeat([0, 5], 20) + 3 * X[:, 1])
    with pm.Model():
        mean = sw.terms.pieces("level", 40) + X @ sw.terms.effects("effect", 3, delta=0.2)
        pm.Normal("y", mean, 1, observed=y)
        draws = pm.sample(100, tune=100, chains=1, random_seed=1, quiet=True)
    assert "rises from 20" in str(sw.summary(draws, var_name="level"))
    told = str(sw.summary(draws, var_name="effect"))
    assert "1 of the 3 predictors" in told
    assert "No misfit" not in told


@pytest.mark.parametrize("seed", range(3))
def test_the_structures_of_the_best_size_are_no_likelier_than_it(seed):
    counts = np.random.default_rng(seed).poisson(np.linspace(11, 6, 150))
    fit = sw.fit(sw.models.change_points(counts, likelihood="poisson", slope=True))
    table, by_size = sw.diagnostics.model_probabilities(fit), sw.diagnostics.size_probabilities(fit)
    size = table["size"][0]
    assert table.probability[table["size"] == size].sum() <= by_size.sel(size=size) + 1e-12
    assert table.probability.sum() == pytest.approx(table.attrs["coverage"])
