import json
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import slabwise as sw
from slabwise.cli import main


@pytest.fixture
def answer(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_the_nile_drops_from_1899(capsys, tmp_path):
    outputs = ["--out", str(tmp_path / "nile.nc"), "--plot", str(tmp_path / "nile.png")]
    assert main(["change-points", "example:nile", *outputs]) == 0
    first_line = capsys.readouterr().out.splitlines()[0]
    chance = sw.diagnostics.inclusion_probabilities(sw.load(outputs[1])).sel(year=1899).item()
    assert first_line.startswith("The level drops from 1899")
    assert f"probability {chance:.2f}" in first_line
    assert plt.imread(outputs[3]).std() > 0


def test_a_series_is_chosen_by_a_forgiving_name(answer):
    pd.DataFrame({"year": range(2000, 2008), "Sea Level": [1, 1, 1, 4, 4, 4, 4, 4], "x": 0}).to_csv(
        "s.csv", index=False
    )
    printed = answer("change-points s.csv --column sealevel")
    assert printed["labels"] == [0, 0, 0, 1, 1, 1, 1, 1]
    assert printed["coords"]["year"][3] == 2003


def test_an_image_is_read_from_png(answer):
    image = np.zeros((6, 8, 3))
    image[:, 5:, 1] = 1
    plt.imsave("flag.png", image)
    assert answer("image-segments flag.png")["labels"] == [[0] * 5 + [1] * 3] * 6


def test_a_graph_takes_values_by_node_or_a_design(answer, rng):
    pd.DataFrame({"source": list("abc"), "target": list("bcd")}).to_csv("edges.csv", index=False)
    pd.DataFrame({"county": list("dabc"), "rate": [7, 1, 1, 7]}).to_csv("rates.csv", index=False)
    assert answer("graph-sparsity rates.csv --graph edges.csv")["labels"] == [0, 1, 1, 0]
    X = pd.DataFrame(rng.normal(size=(60, 4)), columns=list("abcd"))
    X.assign(out=X @ [1, 1, 1, 5] + rng.normal(0, 0.3, 60)).to_csv("design.csv")
    assert answer("graph-sparsity design.csv --graph edges.csv --response out")["labels"] == [
        0,
        0,
        0,
        1,
    ]


def test_a_regression_prints_every_variable_of_the_best_structure(answer):
    printed = answer("sparse-regression example:crime --response Y")
    assert {"included", "coefficients", "fitted"} <= set(printed)
    assert printed["included"][printed["coords"]["predictor"].index("Ineq")]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("change-points nothing.csv", "no file 'nothing.csv'"),
        ("change-points example:nil", "Choose from nile"),
        ("change-points example:crime", "Choose with --column"),
        ("sparse-regression example:crime --response z", "No column is named 'z'"),
        ("change-points example:nile --out nowhere/a.nc", "folder that exists"),
        ("change-points a.csv --out a.csv", "is the input"),
        ("change-points example:nile --plot a.doc", "--plot takes"),
    ],
)
def test_bad_input_ends_with_status_2_and_one_message(line, message, capsys):
    assert main(line.split()) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert message in printed.err
    assert len(printed.err.splitlines()) == 1


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "slabwise", "--help"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "example:nile" in finished.stdout
    assert "pymc" not in finished.stderr
    assert "pandas" not in finished.stderr
