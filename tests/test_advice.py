"""An error or a warning that names an option goes away when that option is passed."""

import re
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from support.advice import advised

import slabwise as sw
from slabwise import models

# Whether the model then suits the data is another matter.
pytestmark = pytest.mark.filterwarnings("ignore:(The model does not suit|Dropped 3 of)")
_rng = np.random.default_rng(3)
X = _rng.normal(size=(60, 3))
STEPS = _rng.normal(np.repeat([0.0, 4], 30))
WITH_GAP = np.where(np.eye(60, 3), np.nan, X)
SIGNED = np.kron(np.eye(2), np.ones((5, 5))) - np.eye(10) - 0.1 * np.eye(10)[::-1]
IMAGE = _rng.normal(np.kron(4 * np.eye(2), np.ones((8, 8))))
LINE = _rng.normal(np.arange(100) / 5)


def fitted(builder, *data, **fixed):
    return lambda **options: sw.fit(builder(*data, **fixed | options))


def read(text):
    def call(**options):
        Path("table.csv").write_text(text)
        return sw.read_table("table.csv", **options)

    return call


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
