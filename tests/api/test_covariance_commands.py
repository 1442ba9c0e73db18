import json

import pandas as pd
import pytest

from slabwise.cli import main


@pytest.fixture(autouse=True)
def files(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = rng.normal(size=(300, 2))[:, [0, 1, 0, 1]] + rng.normal(size=(300, 4))
    rows = pd.DataFrame(values, columns=list("abcd"))
    rows.to_csv("rows.csv", index=False)
    rows.corr()[::-1].to_csv("named.csv")
    rows.corr().to_csv("bare.csv", index=False)


@pytest.mark.parametrize(
    "source", ["rows.csv", "named.csv --covariance --n 300", "bare.csv --covariance --n 300"]
)
def test_rows_and_matrices_give_the_same_groups(source, capsys):
    assert main(f"variable-clustering {source} --plot groups.png".split()) == 0
    assert capsys.readouterr().out.splitlines()[1:3] == ["  a, c", "  b, d"]
    assert (
        main(f"variable-clustering {source} --column D --column a --column b --json".split()) == 0
    )
    assert json.loads(capsys.readouterr().out)["labels"] == [0, 1, 0]


def test_a_matrix_needs_its_number_of_rows(capsys):
    assert main(["variable-clustering", "named.csv", "--covariance"]) == 2
    assert "--n" in capsys.readouterr().err


def test_the_likelihood_is_chosen_and_the_form_told(capsys):
    for likelihood in ("normal", "factors"):
        assert main(["variable-clustering", "rows.csv", "--likelihood", likelihood]) == 0
        told = capsys.readouterr().out
        assert (
            ("beta =" in told)
            == ("Each group has a factor" not in told)
            == (likelihood == "normal")
        )
