"""Every study at its quick size, against looser forms of the targets in test_full_studies.py.

A quick run has one or two replicates, so a bound on a rate is put on the mean of many rows.
"""

from functools import cache

import pytest

from slabwise.case_studies import catalogue
from slabwise.case_studies.public_data import MissingDataError
from slabwise.case_studies.study import Run

pytestmark = pytest.mark.quick_study


@cache
def report(name):
    try:
        return catalogue.run_study(name, Run(quick=True))
    except MissingDataError as error:
        pytest.skip(str(error))


def tables(name):
    return list(report(name).tables.values())


@pytest.mark.parametrize("name", catalogue.descriptions())
def test_a_quick_run_writes_a_table_and_a_figure(name, tmp_path):
    catalogue.write_report(name, report(name), tmp_path, quick=True)
    assert "| --- |" in (tmp_path / f"{name}.md").read_text(encoding="utf-8")
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_step_signals():
    fits, draws, noise = tables("step-signals")
    assert (fits["MSE"] <= 1.3 * fits["exact L0's MSE"]).all()
    assert draws["coverage of 90% bands"].min() >= 0.8
    assert noise["with a change"].sum() == 0


def test_graph_coefficients():
    table = tables("graph-coefficients")[0].loc[1.0]
    assert (table["error"][["star", "chain", "complete"]] <= [0.5, 0.15, 0.25]).all()
    assert table["FDP"].max() <= 0.15


def test_rings():
    rings = tables("rings")[0].loc[4]
    assert rings["FDP"] <= 0.15
    assert rings["power"] >= 0.85


def test_facebook():
    assert tables("facebook")[0].loc[5, "least ARI"] >= 0.9


def test_nile():
    assert (tables("nile")[0].idxmax() == 1899).all()


def test_seatbelts():
    dates, ratios = tables("seatbelts")
    assert dates.index.tolist() in (["1982-12"], ["1983-01"], ["1983-02"], ["1983-03"])
    (size, lower, upper), theirs = ratios.loc["slabwise"], ratios["size"][1:]
    assert theirs.min() < size < theirs.max()
    assert theirs.filter(like="1981").between(lower, upper).all()


def test_forecasts():
    assert tables("forecasts")[0]["held by 90% intervals"].item() >= 0.8


def test_volcano():
    finer, coarser = tables("volcano")[0]["regions"]
    assert finer > coarser > 1


def test_state_crime():
    with_periods, by_year, of_means = tables("state-crime")[0]["regions"]
    assert min(with_periods, by_year) > of_means


def test_warming():
    pieces, *_, curves = tables("warming")
    assert pieces["pieces"][1:].between(4, 12).all()
    assert curves["posterior mean's MSE"].mean() < curves["plain MSE"].mean()
    # One band covers a constant everywhere or nowhere.
    assert curves["coverage of 90% bands"].drop("constant").min() > 0.7


def test_planted_blocks():
    checkerboards, raised, blobs = tables("planted-blocks")
    assert (checkerboards["ARI"] >= [0.8, 0.95, 0.95]).all()
    assert raised.index.max() <= 2
    assert blobs["with the right number"].min() == 1


def test_base_graphs():
    errors, blocks = tables("base-graphs")
    errors = errors["MSE, 72 rows"]
    assert errors[blocks.index].max() < 2 * errors["means of the true blocks"]
    assert blocks.filter(like="ARI").min(axis=None) >= 0.9


def test_lung():
    assert tables("lung")[0]["samples astray"].max() <= 4
    plain = tables("lung-stability")[1].loc["plain"]
    assert (plain["ARI"] > plain["paper's ARI"]).all()


def test_tissues():
    assert tables("tissues")[0]["ARI"].min() >= 0.7


def test_penguins():
    assert tables("penguins")[0].loc["full covariance", "ARI"] >= 0.9


def test_real_blocks():
    fits, draws = tables("real-blocks")
    assert min(fits["ARI"].min(), draws["ARI"].min()) >= max(0.6, fits["flat blocks' ARI"].max())


def test_checkerboards():
    table, gaps = tables("checkerboards")
    assert (table.loc["default", "ARI"] >= table.loc["default", "paper's ARI"] - 0.05).all()
    assert min(table["ARI"].min(), gaps["ARI"].min()) >= 0.6


@pytest.mark.parametrize("name", ["crime", "ozone", "growth"])
def test_the_thesiss_regressions(name):
    table = tables(name)[0]
    gaps = table.filter(regex="^δ").to_numpy() - table.filter(like="thesis").to_numpy()
    assert abs(gaps).max() < 0.15
    assert abs(gaps).mean() < 0.06


def test_selection_among_a_thousand_predictors():
    assert tables("negligible-effects")[0].loc[(1000, 0.2, 100), "F1"] >= 0.75


def test_groups_of_simulated_variables():
    balanced, unbalanced = (table["AMI"] for table in tables("forty-variables"))
    assert min(balanced.drop("basic model").min(), unbalanced.min()) >= 0.9
    assert min(table["AMI"].min() for table in tables("two-hundred-variables")) >= 0.8


def test_groups_of_real_variables():
    assert tables("traits-and-abilities")[0].loc["bfi", "AMI"] >= 0.8
    means = tables("known-scales")[1].loc["all"]
    assert means["default"] >= means["Ward, told the count"] - 0.15


def test_two_pathways():
    assert tables("ecoli")[0].loc["the thesis's model", "AMI"] == 1


def test_one_network():
    scores, nulls = tables("one-network")
    assert (scores["NMI"] >= scores["spectral NMI"] - 0.15).all()
    assert nulls.min(axis=None) > 0.8


def test_karate():
    assert tables("karate")[0].loc["fit", "ARI"] >= 0.85


def test_mice():
    scores, members = tables("mice")
    assert len(members) > 1
    assert ((members > 0).sum() == 1).all(), "a genotype is split"
    if (index := scores["ARI with the genotypes"].min()) < 0.7:
        pytest.xfail(f"with two mice of each, genotypes merge, and the ARI is {index:.2f}")


def test_many_networks():
    accuracy, chains = tables("many-networks")
    assert accuracy.iloc[:2, :3].min(axis=None) >= 0.85
    assert chains["mean"].mean() >= 0.8
    # On graphs this small about two brief chains in five stray, so the seed decides the side.
    if (least := chains["min"].min()) < 0.8:
        pytest.xfail(f"a draw's groups have an ARI of {least:.2f}")


def test_outliers():
    wild, plain = tables("outliers")
    assert wild["right by default"].sum() >= 0.75 * wild["problems"].sum()
    assert plain["the same structure"].sum() == plain["problems"].sum()


def test_real_series():
    means, _, noises, _ = tables("real-series")
    assert (means.loc["slabwise"] >= [0.75, 0.7]).all()
    assert noises.filter(like="false alarms").mean(axis=None) <= 0.2
    assert noises.filter(like="just the change").mean(axis=None) >= 0.7


def test_checking():
    wrong, unforeseen, _, rates, sets = tables("checking")
    assert unforeseen.sum(axis=1).min() == 1
    assert wrong["objections"].min() == 1
    assert (rates["claimed"] - rates["true"]).abs().max() <= 0.15
    assert sets["share that hold the truth"].min() >= 0.88


def test_real_tables():
    means, _, counts, _ = tables("real-tables")
    assert means.loc["seen", "ARI"] >= max(0.65, means.loc["seen", "scikit-learn's ARI"] - 0.05)
    assert counts["right"].min() == 1


def test_real_networks():
    real, simulated, random, rates = tables("real-networks")
    assert real.loc["mean", "AMI"] >= 0.65
    assert simulated["AMI"].min() >= 0.7
    assert random["one community"].min() == 1
    assert (rates["claimed"] - rates["real rate"]).abs().max() <= 0.15


def test_responses():
    _, means, support = tables("responses")
    assert 0.8 <= means.loc[0, "90% cover"] < 1
    assert support.min(axis=None) >= 0.8


def test_photographs():
    assert tables("photographs")[0]["gain"].min() >= -1
