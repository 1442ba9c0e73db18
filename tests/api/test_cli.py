import json
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import slabwise as sw
from slabwise.cli import main
from slabwise.cli.commands import COMMANDS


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


def test_help_lists_the_models_in_the_order_of_the_readme():
    table = (Path(__file__).parents[2] / "README.md").read_text()
    builders = re.findall(r"\[`(\w+)`\]\(docs/models/", table)
    assert [name.replace("-", "_") for name in COMMANDS] == builders


def test_each_group_is_analysed_and_saved_and_one_line_says_what_was_read(tmp_path, capsys):
    levels = {"North": [1] * 3 + [4] * 5, "../South": [6] * 6 + [2] * 2}
    rows = [f"{k},{2000 + at},{y},{at}" for k, ys in levels.items() for at, y in enumerate(ys)]
    (tmp_path / "a.csv").write_text("\n".join(["site,year,rate,n", *rows[::-1], "Source: ours"]))
    flags = ["--column", "rate", "--by", "site", "--json", "--out", str(tmp_path / "fit.nc")]
    assert main(["change-points", str(tmp_path / "a.csv"), *flags]) == 0
    printed = capsys.readouterr()
    fitted = {name: each["fitted"] for name, each in json.loads(printed.out).items()}
    assert {name: np.round(each).tolist() for name, each in fitted.items()} == levels
    assert {path.name for path in tmp_path.glob("*.nc")} == {"fit-North.nc", "fit-_South.nc"}
    assert printed.err == (
        "slabwise: read 'a.csv': 16 rows; column 'rate'; labels 'year' from 2000 to 2007; 2 series "
        "by 'site'; sorted by 'year'; left out the last row ('Source: ours'), the column 'n'\n"
    )


def test_no_control_character_reaches_the_terminal(tmp_path, capsys):
    codes = ["\x1b[31m", "\x1b]0;title\x07", "\x9b2J", "\x08", "\u202e"]
    rows = [f"{code}{at},{9 * (at > 1)}" for at, code in enumerate(codes)]
    (tmp_path / "a.csv").write_text("\n".join(["name,\x1b[1mdose", *rows]), encoding="utf-8")
    assert main(["change-points", str(tmp_path / "a.csv"), "--column", "dose"]) == 0
    assert main(["change-points", str(tmp_path / "a.csv"), "--column", "\x07other"]) == 2
    printed = capsys.readouterr()
    assert r"rises from \x9b2J2" in printed.out
    assert (printed.out + printed.err).replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("line", "content", "advice"),
    [
        ("variable-clustering --beta 0", "a,b\n1,2\n3,\n4,5\n", "pass --missing drop to"),
        ("change-points", "a\n1\noops\n3\n4\n", "with --na."),
        ("spiked-laplacian", "from,to,weight\na,b,1\nb,c,-1\n", "with --negative clip, abs or"),
        ("spiked-laplacian", ",a,b,c\na,0,1,0\nb,0,0,1\nc,1,0,0\n", "Pass --undirected."),
    ],
)
def test_advice_names_flags(line, content, advice, tmp_path, capsys):
    (tmp_path / "a.csv").write_text(content)
    assert main([*line.split(), str(tmp_path / "a.csv")]) == 2
    assert advice in capsys.readouterr().err


def test_a_name_that_starts_with_an_underscore_is_in_the_legend():
    table = pd.DataFrame({"_a": [1, 1, 1, 4, 4, 4], "b": [2, 2, 2, 0, 0, 0]})
    ax = sw.diagnostics.plot_structure(sw.fit(sw.models.change_points(table)))
    assert [text.get_text().strip() for text in ax.get_legend().get_texts()[:2]] == ["_a", "b"]


def test_the_answer_names_the_outliers_unless_the_noise_is_to_be_normal(tmp_path, capsys, rng):
    y = np.repeat([0.0, 5], 40) + rng.normal(size=80)
    y[[10, 60]] += 30
    path = tmp_path / "spikes.csv"
    pd.Series(y, pd.date_range("2021-01-01", periods=80, name="day"), name="value").to_csv(path)

    def answer(*flags):
        assert main(["change-points", str(path), *flags]) == 0
        return capsys.readouterr().out

    assert "2 outliers are treated as noise: 2021-01-11, 2021-03-02." in answer()
    robust, plain = (json.loads(answer("--json", "--likelihood", x)) for x in ("student", "normal"))
    assert robust["assumptions"]["heavy tails"]["where"] == [
        "2021-01-11",
        "2021-03-02",
    ]
    assert (max(robust["labels"]), max(plain["labels"]), plain["assumptions"]) == (1, 5, {})
