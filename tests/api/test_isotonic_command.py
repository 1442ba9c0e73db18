import json

import matplotlib.pyplot as plt
import pytest

from slabwise.cli import main


def test_the_nile_falls_from_1899(capsys, tmp_path):
    picture = tmp_path / "nile.png"
    assert main(["isotonic", "example:nile", "--decreasing", "--plot", str(picture)]) == 0
    assert capsys.readouterr().out.startswith("The level drops from 1899")
    assert plt.imread(picture).std() > 0


@pytest.mark.parametrize(
    ("name", "pattern"), [("Dose", "{}"), ("year", "200{}"), ("date", "2024-01-0{}")]
)
def test_a_column_orders_the_rows(name, pattern, capsys, tmp_path):
    rows = zip([3, 1, 2, 4, 1, 3], [5.1, 0.9, 1.0, 5.0, 1.1, 4.9], strict=True)
    path = tmp_path / "table.csv"
    path.write_text(f"{name},effect\n" + "".join(f"{pattern.format(x)},{y}\n" for x, y in rows))
    assert main(["isotonic", str(path), "--x", name.lower(), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["labels"] == [0, 1, 1, 0, 1, 0]


def test_an_unknown_x_is_bad_input(capsys):
    assert main(["isotonic", "example:nile", "--x", "dose"]) == 2
    assert "No column is named 'dose'" in capsys.readouterr().err
