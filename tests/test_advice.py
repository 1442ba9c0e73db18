"""An error or a warning that names an option goes away when that option is passed."""

import ast
import re
from functools import partial
from pathlib import Path

import dask.array as da
import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from support.advice import advised

import slabwise as sw
from slabwise import models, sampling

# Whether the model then suits the data is another matter.
pytestmark = pytest.mark.filterwarnings("ignore:(The model does not suit|Dropped 3 of)")
_rng = np.random.default_rng(3)
X = _rng.normal(size=(60, 3))
STEPS = _rng.normal(np.repeat([0.0, 4], 30))
WITH_GAP = np.where(np.eye(60, 3), np.nan, X)
SIGNED = np.kron(np.eye(2), np.ones((5, 5))) - np.eye(10) - 0.1 * np.eye(10)[::-1]
IMAGE = _rng.normal(np.kron(4 * np.eye(2), np.ones((8, 8))))
LINE = _rng.normal(np.arange(100) / 5)
SHADED = _rng.normal(8 * np.sin(np.indices((32, 32)) / 2.5).sum(axis=0), 0.5)
WEIGHTS = np.add.outer(*[_rng.uniform(1, 2, 30)] * 2) * (1 - np.eye(30))


def fitted(builder, *data, **fixed):
    return lambda **options: sw.fit(builder(*data, **fixed | options))


def read(text):
    def call(**options):
        Path("table.csv").write_text(text)
        return sw.read_table("table.csv", **options)

    return call


def read_workbook(**options):
    with pd.ExcelWriter("book.xlsx") as book:
        for name in ("first", "second"):
            pd.DataFrame({"y": STEPS}).to_excel(book, sheet_name=name, index=False)
    return sw.read_table("book.xlsx", **options)


def sample_in_little_memory(**options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampling, "_MOST_BYTES", 2e5)
        model = models.change_points(STEPS, likelihood="normal")
        return sw.sample(model, 400, chains=1, random_seed=1, progressbar=False, **options)


def summarise_two_terms(**options):
    with pm.Model():
        mean = sw.terms.effects("first", 3)[0] + sw.terms.effects("second", 3)[0]
        pm.Normal("y", mean, observed=X[:, 0])
        draws = pm.sample(20, tune=0, chains=1, random_seed=1, quiet=True)
    return sw.summary(draws, **options)


def compare_regions(**options):
    return sw.diagnostics.bayes_factor(fitted(models.image_segments, SHADED)(**options), 0, 0)


def group(**options):
    return sw.fit(models.variable_clustering(**options))


#: By the words that lead up to the advice: the call, and the options that provoke the message.
MESSAGES = {
    "could be swapped": (read("day,y\n01/02/2020,1\n03/04/2020,2\n05/06/2020,4\n"), {}),
    "If it is a measurement": (read("y\n" + "1.5\n2.5\n" * 9 + "-999\n"), {}),
    "If it is one": (read("y\n" + "1.5\n2.5\n" * 9 + "9999\n"), {}),
    "Fill them in": (fitted(models.sparse_regression, WITH_GAP, STEPS), {"missing": "error"}),
    "measurements of 0 and 1": (fitted(models.sparse_regression, X, 1 * (STEPS > 2)), {}),
    "Compute the data first": (
        fitted(models.sparse_regression, da.from_array(X), da.from_array(STEPS)),
        {"likelihood": "student"},
    ),
    "take all the others for outliers": (
        fitted(models.sparse_regression, X, STEPS.clip(2)),
        {"likelihood": "student"},
    ),
    "too short to show a period": (fitted(models.change_points, STEPS[:5]), {"season": True}),
    "must be off": (
        fitted(models.change_points, np.arange(30) % 5, likelihood="poisson"),
        {"memory": True},
    ),
    "follows no path": (
        lambda **options: sw.diagnostics.plot_path(fitted(models.change_points, LINE)(**options)),
        {},
    ),
    "do nothing": (
        lambda **options: sw.fit(models.change_points(LINE, **options), refine=False),
        {},
    ),
    "these are flat": (fitted(models.image_segments, IMAGE, tolerance=1), {"shading": False}),
    "too long to be colour": (fitted(models.image_segments, IMAGE.reshape(4, 4, 16)), {}),
    "needs a full covariance": (fitted(models.clustering, X, shapes="own"), {"noise": "diagonal"}),
    "A full covariance takes at most": (
        partial(models.clustering, _rng.normal(size=(8, 2001))),
        {"noise": "full"},
    ),
    "If they name two kinds": (
        fitted(
            models.spiked_laplacian, pd.DataFrame(np.argwhere(IMAGE > 2), columns=["user", "film"])
        ),
        {},
    ),
    "Say what they mean": (fitted(models.spiked_laplacian, SIGNED), {}),
    "columns that are collinear": (
        fitted(models.product_graph, IMAGE, column_graph="chain", row_design=np.ones((16, 2))),
        {"row_graph": None},
    ),
    "too many levels": (
        fitted(models.product_graph, _rng.standard_t(2, (1600, 3)), None, "chain"),
        {"likelihood": "student"},
    ),
    "has two sides": (
        lambda **options: sw.diagnostics.coclustering(
            fitted(models.biclustering, IMAGE)(), **options
        ),
        {},
    ),
    "keeps one in": (sample_in_little_memory, {}),
    "no evidence of their own": (compare_regions, {}),
    "has no path to follow": (
        lambda **options: sw.fit(models.image_segments(SHADED, **options), refine=False),
        {},
    ),
    "since it is dense and": (fitted(models.graph_sparsity, STEPS[15:45], WEIGHTS), {}),
    "If the variables are collinear": (
        fitted(models.variable_clustering, 1e9 * X @ _rng.normal(size=(3, 9)), likelihood="normal"),
        {"standardize": False},
    ),
}
#: The same for advice that leaves the value to the user: the call, and options that follow it.
OPEN_ADVICE = {
    "give the decimal mark": (read("y;z\n1,250;1\n2,500;2\n"), {}, {"decimal": ","}),
    "Choose one with": (read_workbook, {}, {"sheet": "second"}),
    "one of this model's terms": (summarise_two_terms, {}, {"var_name": "second"}),
    "pass it as": (
        group,
        {"data": np.cov(X.T), "n": 60},
        {"data": None, "covariance": np.cov(X.T)},
    ),
    "read as rows of observations": (
        group,
        {"data": np.cov(X.T)},
        {"data": None, "covariance": np.cov(X.T), "n": 60},
    ),
    "Raise it, or leave it out": (
        fitted(models.spiked_laplacian, nx.connected_caveman_graph(6, 8)),
        {"max_communities": 2},
        {"max_communities": 10},
    ),
}


@pytest.mark.parametrize("words", MESSAGES)
def test_the_advice_runs_and_silences_its_message(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call, options = MESSAGES[words]
    with pytest.raises((ValueError, UserWarning), match=words) as caught:
        call(**options)
    advice = str(caught.value).partition(words)[2]
    # In 'a="x", "y" or "z"', each value is an alternative.
    while (short := re.search(r'(\w+=)"\w+"(,| or) (?=")', advice)) is not None:
        advice = f"{advice[: short.start(2)]} or {short[1]}{advice[short.end() :]}"
    changes = advised(advice)
    assert changes
    for change in changes:
        call(**options | change)


@pytest.mark.parametrize("words", OPEN_ADVICE)
def test_open_advice_can_be_followed(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call, options, change = OPEN_ADVICE[words]
    with pytest.raises((ValueError, UserWarning), match=words):
        call(**options)
    call(**options | change)


def test_an_empty_path_is_scored_as_its_picture_advises(rng):
    model = models.image_segments(rng.normal(size=(150, 150)), likelihood="normal")
    (note,) = sw.diagnostics.plot_path(sw.fit(model)).texts
    (options,) = advised(note.get_text())
    assert sw.fit(model, **options)["path"]["candidate"].size


def texts_in(file):
    """Yield the strings that are no docstrings, with the fixed parts of an f-string joined."""
    nodes, skipped = list(ast.walk(ast.parse(file.read_text(encoding="utf-8")))), set()
    for node in nodes:
        if isinstance(node, ast.Expr):
            skipped.add(node.value)
        elif isinstance(node, ast.JoinedStr):
            skipped.update(node.values)
            yield "".join(each.value for each in node.values if isinstance(each, ast.Constant))
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in skipped:
            yield node.value


def test_no_message_names_an_option_to_pass_that_is_not_tried_here():
    """What ``check`` says to try is followed in diagnostics/test_remedies.py."""
    root, imperative = (
        Path(__file__).parents[1],
        r"\b([Pp]ass|Use|Consider|with|as in) (it as )?\w+=",
    )
    folders = "api", "models", "inference", "diagnostics"
    files = (file for folder in folders for file in (root / folder).rglob("*.py"))
    # The command line only restates the messages with flags.
    files = (file for file in files if file.parent.name != "cli")
    # These end two of the messages above, which are put together from parts.
    endings = {"Pass day_first=True or day_first=False", '. Pass likelihood="normal".'}
    known = [*MESSAGES, *OPEN_ADVICE]
    advice = {text for file in files for text in texts_in(file) if re.search(imperative, text)}
    assert len(advice) > 20
    assert not [text for text in advice - endings if not any(words in text for words in known)]
