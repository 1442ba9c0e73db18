"""The accuracy that the full case studies must keep. Each run rewrites its page of the manual.

A study has one test, which bears its name. So it runs once, however many workers share the tests.
"""

from pathlib import Path

import pytest

from slabwise.case_studies import catalogue
from slabwise.case_studies.public_data import MissingDataError
from slabwise.case_studies.study import Run

pytestmark = pytest.mark.study
PAGES = Path(__file__).parents[2] / "docs" / "studies"
PEERS = {"real-networks": "leidenalg", "responses": "glum", "forecasts": "statsmodels"}


@pytest.fixture
def tables(request):
    name = request.node.name.removeprefix("test_").replace("_", "-")
    if name in PEERS:
        pytest.importorskip(PEERS[name])
    try:
        report = catalogue.run_study(name, Run())
    except MissingDataError as error:
        pytest.skip(str(error))
    catalogue.write_report(name, report, PAGES, quick=False)
    return list(report.tables.values())


def known_miss(is_met, reason):
    """End a test as a strict expected failure, once its other targets have held."""
    assert not is_met, f"This target is now met. Assert it, and drop from the manual that {reason}."
    pytest.xfail(reason)


def gap_to_the_thesis(table):
    ours, theirs = table.filter(regex="^δ"), table.filter(like="thesis")
    return abs(ours.to_numpy() - theirs.to_numpy()).max()


def test_every_study_has_its_test():
    tests = {f"test_{name.replace('-', '_')}" for name in catalogue.descriptions()}
    assert tests <= set(globals())


def test_step_signals(tables):
    fits, draws, noise = tables
    assert (fits["MSE"] <= 1.15 * fits["exact L0's MSE"]).xs(0.5, level="sigma").all()
    assert draws["posterior mean's MSE"].mean() <= draws["exact L0's MSE"].mean()
    assert draws["coverage of 90% bands"].min() >= 0.85
    assert (noise["with a change"] <= 0.05 * noise["series"]).all()


def test_graph_coefficients(tables):
    table = tables[0].loc[1.0]
    assert (table["error"][["star", "chain", "complete"]] <= [0.40, 0.11, 0.20]).all()
    assert table["FDP"].max() <= 0.1


def test_rings(tables):
    assert tables[0].loc[4, "FDP"] <= 0.1
    assert tables[0].loc[4, "power"] >= 0.9


def test_facebook(tables):
    assert tables[0].loc[5, "least ARI"] >= 0.95


def test_nile(tables):
    changes, _ = tables
    assert (changes.idxmax() == 1899).all()
    assert (changes["fit"] - changes["draws"]).abs().max() < 0.05


def test_volcano(tables):
    assert tables[0]["regions"].is_monotonic_decreasing


def test_state_crime(tables):
    with_periods, by_year, of_means = tables[0]["regions"]
    assert min(with_periods, by_year) > of_means


def test_warming(tables):
    pieces, *_, curves = tables
    assert pieces["pieces"][1:].between(5, 10).all()
    assert (curves["posterior mean's MSE"] < curves["plain MSE"]).all()
    assert curves["coverage of 90% bands"].min() > 0.8


def test_planted_blocks(tables):
    checkerboards, raised, blobs = tables
    assert (checkerboards["ARI"] >= [0.93, 0.99, 0.99]).all()
    assert raised.loc[:1, "replicates"].sum() >= 18
    assert blobs["with the right number"].min() >= 19


def test_base_graphs(tables):
    errors, blocks = tables
    errors = errors["MSE, 72 rows"]
    assert errors[blocks.index].max() < 1.5 * errors["means of the true blocks"]
    assert blocks["ARI of the rows"].min() >= 0.95
    assert (blocks[["ARI of the columns", "pure noise gives 1 × 1"]] == 1).all(axis=None)


def test_lung(tables):
    assert tables[0]["samples astray"].max() <= 3


def test_tissues(tables):
    flat, convex = tables
    assert flat["ARI"].drop("30 × 30", level="limits").min() >= 0.8
    assert convex.loc[0, "samples astray"] <= 3


def test_penguins(tables):
    assert tables[0].loc["full covariance", "ARI"] >= 0.9


def test_real_blocks(tables):
    fits, draws = tables
    for table in (fits, draws):
        lung = table.loc[["lung, 100 genes", "lung, 500 genes"]]
        assert lung["ARI"].min() >= 0.65
        assert lung[["sample clusters", "column clusters"]].max(axis=None) < 30
    assert fits["ARI"].mean() > fits["flat blocks' ARI"].mean()


def test_checkerboards(tables):
    table, gaps = tables
    default = table.loc["default"]
    assert (default["ARI"] >= default["paper's ARI"] - default["its standard error"]).all()
    assert table["ARI"].min() >= 0.6
    assert gaps["ARI"].min() >= 0.9


def test_lung_stability(tables):
    plain = tables[1].loc["plain"]
    assert (plain["ARI"] > plain["paper's ARI"]).all()


def test_growth(tables):
    assert gap_to_the_thesis(tables[0]) < 0.05


def test_crime(tables):
    gap = gap_to_the_thesis(tables[0])
    assert gap < 0.075
    # The gap is within its Monte Carlo error of the target, so the seed decides the side.
    if gap >= 0.05:
        pytest.xfail(f"the thesis's sampled table is {gap:.3f} away")


def test_ozone(tables):
    gap = gap_to_the_thesis(tables[0])
    assert gap < 0.1
    known_miss(gap < 0.05, f"the thesis's sampled table is {gap:.3f} away")


def test_negligible_effects(tables):
    scores = tables[0]["F1"]
    assert scores[1000, 0.2, 100] >= 0.8
    known_miss(scores[1000, 0.0, 100] >= 0.9, "the weakest effect is often left out")


def test_forty_variables(tables):
    balanced, unbalanced = (table["AMI"].unstack("n") for table in tables)
    assert balanced.loc["thesis's"].loc[:0.01].min(axis=None) >= 0.98
    assert balanced.loc["thesis's"].loc[0.1, 4_000:].min() >= 0.9
    assert balanced.loc["default", 4_000:].min(axis=None) >= 0.95
    assert balanced.loc["basic model"].loc[0.01:, 4_000_000].max() < 0.1
    assert unbalanced.loc["thesis's"].loc[:0.01].min(axis=None) >= 0.95


def test_two_hundred_variables(tables):
    assert tables[0]["AMI"].unstack("n").loc[:0.01, 150].min() >= 0.95
    assert tables[1]["AMI"].min() >= 0.85


def test_traits_and_abilities(tables):
    table = tables[0]
    assert table.loc["bfi", "AMI"] >= 0.85
    is_as_good = table["AMI"] >= table["basic model's AMI"]
    assert is_as_good.drop("HS.data").all()
    known_miss(is_as_good["HS.data"], "the default merges two close abilities")


def test_ecoli(tables):
    scores = tables[0]["AMI"]
    assert scores["the thesis's model"] == 1
    known_miss(scores["the default"] == 1, "the default puts lacI in the other group")


def test_known_scales(tables):
    each, means = tables
    assert (means["default"] >= means["Ward, told the count"] - 0.07).all()
    assert each.loc["HS.data", "thesis's model"] == 1
    assert means.loc["all", "default, with gaps"] >= means.loc["all", "default"] - 0.08


def test_one_network(tables):
    scores, nulls = tables
    assert nulls.min(axis=None) > 0.9
    is_as_good = scores["beside spectral"] != "worse"
    assert is_as_good.drop(0.1).all()
    known_miss(is_as_good[0.1], "a sparse community is sometimes split")


def test_karate(tables):
    assert tables[0]["ARI"].min() >= 0.85


def test_mice(tables):
    assert tables[0]["ARI with the genotypes"].min() >= 0.9


def test_many_networks(tables):
    accuracy, chains = tables
    assert (accuracy.iloc[:2, :3] >= [0.95, 0.9, 0.95]).all(axis=None)
    assert chains["min"].min() == 1


def test_outliers(tables):
    wild, plain = tables
    named = ["series", "isotonic", "image", "ring", "sparse regression"]
    assert (wild.loc[named, "right by default"] >= 0.9 * wild.loc[named, "problems"]).all()
    assert plain["the same structure"].sum() >= 0.95 * plain["problems"].sum()


def test_real_series(tables):
    means, _, noises, together = tables
    assert (means.loc["slabwise"] >= [0.78, 0.74]).all()
    assert noises.filter(like="false alarms").max(axis=None) <= 0.1
    assert noises.filter(like="just the change").min(axis=None) >= 0.9
    ((false_alarms, just_the_change),) = together.values
    assert false_alarms <= 0.15
    assert just_the_change >= 0.8
    known_miss(
        false_alarms <= 0.1 and just_the_change >= 0.9,
        "three nuisances at once are right in under 9 of 10",
    )


def test_seatbelts(tables):
    dates, ratios = tables
    assert dates.index.tolist() in (["1982-12"], ["1983-01"], ["1983-02"], ["1983-03"])
    (size, lower, upper), theirs = ratios.loc["slabwise"], ratios["size"][1:]
    assert theirs.min() < size < theirs.max()
    assert theirs.filter(like="1981").between(lower, upper).all()


def test_forecasts(tables):
    ((ratio, held),) = tables[0].values
    assert ratio <= 0.95
    assert 0.85 <= held <= 0.95


def test_checking(tables):
    wrong, unforeseen, right, rates, sets = tables
    assert wrong["objections"].min() >= 9
    assert right.max(axis=None) <= 1
    assert (rates["claimed"] - rates["true"]).abs().max() <= 0.05
    assert sets["share that hold the truth"].min() >= 0.92
    assert (unforeseen.sum(axis=1) >= 8).sum() >= 9


def test_real_tables(tables):
    means, _, counts, mixed = tables
    assert means.loc["seen", "ARI"] >= 0.75
    assert (means["ARI"] > means["scikit-learn's ARI"]).all()
    assert means.loc["all", "ARI"] >= means.loc["all", "mclust's ARI"] + 0.1
    assert means.loc["all", "ARI with gaps"] >= means.loc["all", "ARI"] - 0.08
    assert mixed["ARI"].mean() > mixed["StepMix's ARI"].mean()
    assert counts["right"].min() >= 0.9


def test_real_networks(tables):
    real, simulated, random, rates = tables
    assert real.loc["mean", "AMI"] >= 0.72
    assert (real["AMI"] >= real["Leiden's AMI"] - 0.06).all()
    assert (simulated["AMI"] >= simulated["Leiden's AMI"] - 0.02).all()
    assert random["one community"].min() >= 0.9
    assert (rates["claimed"] - rates["real rate"]).abs().max() <= 0.1


def test_responses(tables):
    _, means, support = tables
    assert means.loc[0, "predictors"] < means.loc[0, "lasso's predictors"]
    assert support.min(axis=None) >= 0.9
    assert means.loc[0, "loss over the lasso's"] <= 1


def test_photographs(tables):
    assert tables[0]["gain"].min() >= -0.5
    known_miss(
        tables[0]["gain"].mean() >= 1, "the photographs gain 0.5 dB on total variation, not 1"
    )


def test_maps(tables):
    disease, prices = tables
    assert disease["regions"].tolist()[1:] == [2, 1]
    assert prices["root MSE"].idxmin() == "slabwise"
