import json

import numpy as np
import pandas as pd
import pytest

from slabwise.cli import main


@pytest.fixture(autouse=True)
def matrix_file(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    Y = 6 * np.outer(np.arange(10) >= 4, [0, 1, 1]) + 0.3 * rng.normal(size=(10, 3))
    pd.DataFrame(Y, pd.Index(list("abcdefghij"), name="site"), [7, 8, "x"]).to_csv("y.csv")
    pd.DataFrame({"from": [7, 8], "to": ["x", "x"]}).to_csv("edges.csv", index=False)


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ("clustering y.csv --column X --noise spherical", "labels"),
        ("biclustering y.csv --product cartesian --max-clusters 5 --max-clusters 3", "row_labels"),
        ("biclustering y.csv --blocks rough --cluster-cost 1", "row_labels"),
        ("product-graph y.csv --row-graph chain --column-graph edges.csv", "row_labels"),
        ("product-graph y.csv --row-graph clusters --column-graph none", "row_labels"),
    ],
)
def test_the_commands_find_the_two_groups(line, key, capsys):
    assert main([*line.split(), "--json", "--plot", "y.png"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed[key] == [0] * 4 + [1] * 6
    assert printed["coords"]["site"][4] == "e"


def test_the_answer_is_in_words(capsys):
    assert main(["clustering", "y.csv", "--column", "x"]) == 0
    assert capsys.readouterr().out.startswith("The 10 rows form 2 clusters")
    assert main(["product-graph", "y.csv", "--row-graph", "chain", "--column-graph", "star"]) == 0
    assert "rows change at e\n  2 of 3 columns (8, x)" in capsys.readouterr().out
