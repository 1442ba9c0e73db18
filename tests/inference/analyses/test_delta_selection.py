import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import slabwise as sw
from slabwise.case_studies.small_effects import low_dimensional
from slabwise.cli import main

X, Y, _, RELEVANT = low_dimensional(100_000, eta=0.5, seed=0)


@pytest.fixture(scope="module")
def choice():
    return sw.select_delta(X, Y, draws=200)


def test_it_finds_the_large_effects_and_what_the_others_are_worth(choice):
    assert choice.included.tolist() == RELEVANT.tolist()
    assert choice.table["size"][0.0] > 3
    errors = [np.var(Y - Z @ np.linalg.lstsq(Z, Y)[0]) for Z in (X.loc[:, RELEVANT], X)]
    assert choice.averaged_mse == pytest.approx(errors[1], rel=1e-3)
    assert choice.table.increase[choice.delta] == pytest.approx(errors[0] / errors[1] - 1, abs=1e-3)
    assert repr(choice).startswith(f"delta = {choice.delta:.4g}: x1, x2, x5\n")


def test_the_bound_is_that_of_theorem_3(choice):
    expected = 8 * choice.table.index**2 * np.linalg.eigvalsh(X.corr())[-1]
    np.testing.assert_allclose(choice.table.bound, expected)


def test_the_answer_is_reproducible_and_follows_the_units(choice):
    with ThreadPoolExecutor(2) as executor:
        pd.testing.assert_frame_equal(
            sw.select_delta(X, Y, draws=200, executor=executor).table, choice.table
        )
    assert sw.select_delta(X, 1e9 * Y, draws=200).delta == pytest.approx(1e9 * choice.delta)


def test_tolerance_and_deltas_are_honoured():
    strict = sw.select_delta(X, Y, tolerance=0.01, deltas=[0.5, 0.2], draws=200)
    assert strict.table.index.tolist() == [0.5, 0.2, 0]
    assert (strict.delta, strict.included.sum()) == (0.2, 5)


def test_it_warns_where_only_the_average_predicts_well(rng):
    design = rng.normal(size=(100, 40))
    y = 0.15 * design.sum(axis=1) + rng.normal(size=100)
    with pytest.warns(UserWarning, match="No model's expected MSE is within 0.0%"):
        choice = sw.select_delta(design, y, tolerance=0, deltas=[], draws=400)
    assert choice.delta == 0


def test_noise_gives_no_predictor(rng):
    assert not sw.select_delta(X[:200], rng.normal(size=200), draws=200).included.any()


def test_bad_options_are_named():
    for name, value in [("tolerance", -1), ("draws", 0), ("deltas", [-1])]:
        with pytest.raises(ValueError, match=name.removesuffix("s")):
            sw.select_delta(X[:50], Y[:50], **{name: value})


def test_the_plot_marks_the_choice(choice):
    chosen = next(line for line in choice.plot().lines if line.get_label() == "chosen")
    assert chosen.get_ydata() == [choice.table.increase[choice.delta]]


def test_the_command(tmp_path, capsys):
    path = str(tmp_path / "data.csv")
    X.assign(y=Y)[:5000].to_csv(path, index=False)
    main(["disjunct-regression", path, "--json"])
    printed = capsys.readouterr()
    assert json.loads(printed.out)["included"] == RELEVANT.tolist()
    assert "increase" in printed.err
    main(["disjunct-regression", path, "--delta", "1.75"])
    assert "exceeds 1.75 in y for one standard deviation.\nThe best model has 2" in (
        capsys.readouterr().out
    )
    assert main(["disjunct-regression", path, "--delta", "-1"]) == 2
    assert "delta must be at least 0 and below" in capsys.readouterr().err
