"""The accuracy that the full case studies must keep. Each run rewrites its page of the manual."""

from functools import cache
from pathlib import Path

import pytest

from slabwise.case_studies import catalogue
from slabwise.case_studies.public_data import MissingDataError
from slabwise.case_studies.study import Run

pytestmark = pytest.mark.study
PAGES = Path(__file__).parents[2] / "docs" / "studies"


def known_miss(value, reason):
    return pytest.param(value, marks=pytest.mark.xfail(reason=reason, strict=True))


@cache
def tables(name):
    try:
        report = catalogue.run_study(name, Run())
    except MissingDataError as error:
        pytest.skip(str(error))
    catalogue.write_report(name, report, PAGES, quick=False)
    return list(report.tables.values())


def test_step_signals():
    fits, draws, noise = tables("step-signals")
    assert (fits["MSE"] <= 1.15 * fits["exact L0's MSE"]).xs(0.5, level="sigma").all()
    assert draws["posterior mean's MSE"].mean() <= draws["exact L0's MSE"].mean()
    assert draws["coverage of 90% bands"].min() >= 0.85
    assert (noise["with a change"] <= 0.05 * noise["series"]).all()


def test_graph_coefficients():
    table = tables("graph-coefficients")[0].loc[1.0]
    assert (table["error"][["star", "chain", "complete"]] <= [0.40, 0.11, 0.20]).all()
    assert table["FDP"].max() <= 0.1


def test_rings_and_facebook():
    rings = tables("rings")[0].loc[4]
    assert rings["FDP"] <= 0.1
    assert rings["power"] >= 0.9
    assert tables("facebook")[0].loc[5, "least ARI"] >= 0.95


def test_warming():
    pieces, *_, curves = tables("warming")
    assert pieces["pieces"][1:].between(5, 10).all()
    assert (curves["posterior mean's MSE"] < curves["plain MSE"]).all()
    assert curves["coverage of 90% bands"].min() > 0.8


def test_planted_blocks():
    checkerboards, raised, blobs = tables("planted-blocks")
    assert (checkerboards["ARI"] >= [0.93, 0.99, 0.99]).all()
    assert raised.loc[:1, "replicates"].sum() >= 18
    assert blobs["with the right number"].min() >= 19


def test_base_graphs_and_lung():
    errors, blocks = tables("base-graphs")
    errors = errors["MSE, 72 rows"]
    assert errors[blocks.index].max() < 1.5 * errors["means of the true blocks"]
    assert blocks["ARI of the rows"].min() >= 0.95
    assert (blocks[["ARI of the columns", "pure noise gives 1 × 1"]] == 1).all(axis=None)
    assert tables("lung")[0]["samples astray"].max() <= 3


def test_real_blocks():
    fits, draws = tables("real-blocks")
    for table in (fits, draws):
        lung = table.loc[["lung, 100 genes", "lung, 500 genes"]]
        assert lung["ARI"].min() >= 0.65
        assert lung[["sample clusters", "column clusters"]].max(axis=None) < 30
    assert fits["ARI"].mean() > fits["flat blocks' ARI"].mean()


def test_checkerboards():
    table, gaps = tables("checkerboards")
    default = table.loc["default"]
    assert (default["ARI"] >= default["paper's ARI"] - default["its standard error"]).all()
    assert table["ARI"].min() >= 0.6
    assert gaps["ARI"].min() >= 0.9


def test_lung_stability():
    plain = tables("lung-stability")[1].loc["plain"]
    assert (plain["ARI"] > plain["paper's ARI"]).all()


@pytest.mark.parametrize("name", [known_miss("crime", "one gap is 0.053"), "ozone", "growth"])
def test_the_thesiss_regressions(name):
    table = tables(name)[0]
    gaps = table.filter(regex="^δ").to_numpy() - table.filter(like="thesis").to_numpy()
    assert abs(gaps).max() < (0.1 if name == "ozone" else 0.05)


@pytest.mark.parametrize("eta", [known_miss(0.0, "the weakest effect is often left out"), 0.2])
def test_selection_among_a_thousand_predictors(eta):
    assert tables("negligible-effects")[0].loc[(1000, eta, 100), "F1"] >= (0.8 if eta else 0.9)


def test_forty_variables():
    balanced, unbalanced = (table["AMI"].unstack("n") for table in tables("forty-variables"))
    assert balanced.loc["thesis's"].loc[:0.01].min(axis=None) >= 0.98
    assert balanced.loc["thesis's"].loc[0.1, 4_000:].min() >= 0.9
    assert balanced.loc["default", 4_000:].min(axis=None) >= 0.95
    assert balanced.loc["basic model"].loc[0.01:, 4_000_000].max() < 0.1
    assert unbalanced.loc["thesis's"].loc[:0.01].min(axis=None) >= 0.95


def test_two_hundred_variables():
    assert tables("two-hundred-variables")[0]["AMI"].unstack("n").loc[:0.01, 150].min() >= 0.95
    assert tables("two-hundred-variables")[1]["AMI"].min() >= 0.85


def test_real_groups_of_variables():
    table = tables("traits-and-abilities")[0]
    assert table.loc["bfi", "AMI"] >= 0.85
    assert (table["AMI"] >= table["basic model's AMI"]).drop("HS.data").all()


@pytest.mark.parametrize("name", [known_miss("HS.data", "two close abilities merge")])
def test_real_groups_beside_the_basic_model(name):
    scores = tables("traits-and-abilities")[0].loc[name]
    assert scores["AMI"] >= scores["basic model's AMI"]


@pytest.mark.parametrize(
    "settings",
    [
        known_miss("the default", "three weakly linked genes form a third group"),
        "the thesis's model",
    ],
)
def test_two_pathways(settings):
    assert tables("ecoli")[0].loc[settings, "AMI"] == 1


def test_known_scales():
    means = tables("known-scales")[1]
    assert (means["default"] >= means["Ward, told the count"] - 0.07).all()


@pytest.mark.parametrize(
    "noise", [0, known_miss(0.1, "a sparse community is sometimes split"), 0.2, 0.3, 0.4, 0.5, 0.6]
)
def test_one_network_beside_spectral_clustering(noise):
    assert tables("one-network")[0].loc[noise, "beside spectral"] != "worse"


def test_random_graphs_have_one_community():
    assert tables("one-network")[1].min(axis=None) > 0.9


def test_many_networks():
    accuracy, chains = tables("many-networks")
    assert (accuracy.iloc[:2, :3] >= [0.95, 0.9, 0.95]).all(axis=None)
    assert chains["min"].min() == 1


def test_outliers():
    wild, plain = tables("outliers")
    named = ["series", "isotonic", "image", "ring", "sparse regression"]
    assert (wild.loc[named, "right by default"] >= 0.9 * wild.loc[named, "problems"]).all()
    assert plain["the same structure"].sum() >= 0.95 * plain["problems"].sum()


def test_real_series():
    means, _, noises = tables("real-series")
    assert (means.loc["slabwise"] >= [0.78, 0.74]).all()
    assert noises.filter(like="false alarms").max(axis=None) <= 0.1
    assert noises.filter(like="just the change").min(axis=None) >= 0.9


def test_checking():
    wrong, right, rates, sets = tables("checking")
    assert wrong["objections"].min() >= 9
    assert right.max(axis=None) <= 1
    assert (rates["claimed"] - rates["true"]).abs().max() <= 0.05
    assert sets["share that hold the truth"].min() >= 0.92


def test_real_tables():
    means, _, counts = tables("real-tables")
    assert means.loc["seen", "ARI"] >= 0.75
    assert (means["ARI"] > means["peer's ARI"]).all()
    assert counts["right"].min() >= 0.9


def test_real_networks():
    pytest.importorskip("leidenalg")
    real, simulated, random, rates = tables("real-networks")
    assert real.loc["mean", "AMI"] >= 0.67
    assert (real["AMI"] >= real["Leiden's AMI"] - 0.15).all()
    assert (simulated["AMI"] >= simulated["Leiden's AMI"] - 0.02).all()
    assert random["one community"].min() >= 0.9
    assert (rates["claimed"] - rates["real rate"]).abs().max() <= 0.1


def test_responses():
    pytest.importorskip("glum")
    _, means, support = tables("responses")
    assert means.loc[0, "predictors"] < means.loc[0, "lasso's predictors"]
    assert support.min(axis=None) >= 0.9


@pytest.mark.xfail(reason="heavy tails cost 9% in squared error on Boston", strict=True)
def test_responses_are_predicted_no_worse_than_by_the_lasso():
    pytest.importorskip("glum")
    assert tables("responses")[1].loc[0, "loss over the lasso's"] <= 1


def test_photographs():
    assert tables("photographs")[0]["gain"].iloc[:4].mean() >= -0.5
