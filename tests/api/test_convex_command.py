import json

import numpy as np
import pandas as pd
import pytest
from support.convex_oracle import blocks

from slabwise.cli import main


@pytest.fixture
def labels(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Y, rows, _ = blocks(rng)
    genes = pd.Index([f"g{row}" for row in range(24)], name="gene")
    pd.DataFrame(Y, genes).add_prefix("s").to_csv("y.csv")
    return rows.tolist()


def test_the_command_prints_the_blocks_and_the_certificate(labels, capsys):
    assert main(["convex-biclustering", "y.csv", "--plot", "y.png"]) == 0
    assert "duality gap" in capsys.readouterr().out
    assert main(["convex-biclustering", "y.csv", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["row_labels"] == labels


@pytest.mark.usefixtures("labels")
def test_weights_come_from_a_file(capsys):
    pd.DataFrame({"a": ["g0"], "b": ["g5"], "weight": [1.0]}).to_csv("w.csv", index=False)
    line = "convex-biclustering y.csv --gamma 1e6 --row-weights w.csv --json"
    assert main(line.split()) == 0
    rows = json.loads(capsys.readouterr().out)["row_labels"]
    assert np.flatnonzero(np.equal(rows, 0)).tolist() == [0, 5]


@pytest.mark.usefixtures("labels")
@pytest.mark.parametrize(("flag", "cause"), [("--gamma=-1", "gamma must"), ("--sample", "never")])
def test_a_refusal_names_its_cause(capsys, flag, cause):
    assert main(["convex-biclustering", "y.csv", flag]) == 2
    assert cause in capsys.readouterr().err
