"""The weighing, the averaging and the moves among settings, against sums done by hand."""

from collections import Counter

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy.special import logsumexp, softmax

from slabwise.diagnostics.switches import choice_probabilities, probability_on
from slabwise.inference.core.averaging import averaged
from slabwise.inference.core.candidates import Candidates, Score, candidates_group
from slabwise.inference.core.marginals import ensemble_group, marginals_group
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.core.switches import Switches, jump, weigh
from slabwise.models.building import new_model
from slabwise.models.defaults import follow
from slabwise.models.switches import add_switch

LABELLINGS = np.array([[0, 0, 0], [0, 0, 1], [0, 1, 1], [0, 1, 2]])
PRIORS = np.outer([0.7, 0.3], [0.5, 0.3, 0.2])
LOG_PRIORS = np.log([0.4, 0.25, 0.25, 0.1])
# By the two switches and the structure. The third structure leads overall, and in no setting.
EVIDENCES = np.log(np.random.default_rng(1).uniform(0.01, 0.1, (2, 3, 4))) - LOG_PRIORS
EVIDENCES[..., 2] = np.log(0.9) - LOG_PRIORS[2]
EVIDENCES[:, [0, 1, 2], [0, 1, 3]] = -LOG_PRIORS[[0, 1, 3]]
EVIDENCES[1] += 0.8
JOINT = softmax(EVIDENCES + LOG_PRIORS + np.log(PRIORS)[..., None])


@pytest.fixture(scope="module")
def reader():
    with new_model("toy") as model:
        add_switch("a", None, PRIORS.sum(axis=1))
        add_switch("b", None, PRIORS.sum(axis=0))
        add_switch("forced", True)
        add_switch("absent", False)
    return ModelReader(model)


def solve(setting, near):
    evidences = EVIDENCES[setting["a"], setting["b"]]
    return logsumexp(evidences + LOG_PRIORS), evidences


def cuts(labels):
    return np.diff(labels) > 0


def laid_out(weighed, extra):
    candidates = Candidates(None)
    for labels, *logs in zip(LABELLINGS, weighed.found, LOG_PRIORS, strict=True):
        candidates.visit(labels, "enumeration", Score(*logs, labels.max() + 1))
    ranked, chances = candidates.ranked()
    labellings = np.array([each.labels for each in ranked])
    groups = {
        "best": xr.Dataset({"labels": ("item", labellings[0])}, attrs={"converged": 1}),
        "average": xr.Dataset({"fitted": ("item", chances @ labellings)}),
        "candidates": candidates_group(ranked, chances, "exact"),
        "path": xr.Dataset({"candidate": ("step", np.argsort(labellings.sum(axis=1))[:1])}),
    }
    if extra == "ensemble" and weighed.setting["a"]:
        groups[extra] = ensemble_group(list(zip(ranked, chances, strict=True)), 1.0, "seeded")
    if extra == "marginals" and weighed.setting["a"]:
        sizes = np.repeat(labellings.max(axis=1) + 1, np.rint(1e5 * chances).astype(int))
        group = marginals_group(chances @ cuts(labellings), sizes, "summed")
        groups[extra] = group.assign_attrs(coverage=1.0)
    return groups


def mixed(reader, extra=None):
    return reader.data_groups() | averaged(
        weigh(Switches(reader), solve),
        lambda each: laid_out(each, extra),
        lambda each, labels: xr.Dataset({"labels": ("item", labels)}),
        cuts,
    )


def labellings_of(table):
    return np.repeat(table.run_label.values, table.run_length.values).reshape(-1, 3)


def test_each_switch_has_its_marginal_probability(reader):
    groups = mixed(reader)
    np.testing.assert_allclose(choice_probabilities(groups, "b"), JOINT.sum(axis=(0, 2)))
    assert probability_on(groups, "a") == pytest.approx(JOINT[1].sum())
    assert probability_on(groups, "forced") == 1
    assert probability_on(groups, "absent") is None


def test_structures_are_summed_over_the_settings(reader):
    groups, expected = mixed(reader), JOINT.sum(axis=(0, 1))
    table, order = groups["candidates"], np.argsort(-expected)
    np.testing.assert_array_equal(labellings_of(table), LABELLINGS[order])
    np.testing.assert_allclose(table.probability, expected[order])
    evidences = logsumexp(EVIDENCES + np.log(PRIORS)[..., None], axis=(0, 1))
    np.testing.assert_allclose(table.log_evidence, evidences[order])
    np.testing.assert_array_equal(groups["best"].labels, LABELLINGS[2])
    np.testing.assert_allclose(groups["average"].fitted, expected @ LABELLINGS)
    assert labellings_of(table)[groups["path"].candidate.item()].tolist() == [0, 0, 0]


def test_parts_are_summed_whichever_way_a_setting_gives_them(reader):
    expected = JOINT.sum(axis=(0, 1))
    marginals, ensemble = (mixed(reader, name)[name] for name in ("marginals", "ensemble"))
    for inclusion in (
        marginals.inclusion,
        ensemble.probability.values @ cuts(labellings_of(ensemble)),
    ):
        np.testing.assert_allclose(inclusion, expected @ cuts(LABELLINGS))
    sizes = np.bincount(LABELLINGS.max(axis=1), expected)
    np.testing.assert_allclose(marginals.size_probability, sizes, atol=1e-4)
    assert (marginals.attrs["basis"], ensemble.attrs["basis"]) == ("summed", "seeded")


def test_the_search_leaves_out_only_what_lies_beyond_faint_settings(reader):
    def harsh(setting, near):
        return -20.0 * (setting["a"] + (setting["b"] > 0)), None

    assert len(weigh(Switches(reader), harsh)) == 4
    assert len(weigh(Switches(reader), harsh, exhaustive=True)) == 6


def test_jumps_keep_the_posterior_although_the_fit_is_wrong(reader, rng):
    switches, counts = Switches(reader), Counter()
    wrong = weigh(switches, lambda setting, near: (-9.0 * setting["a"] + setting["b"], None))
    setting = switches.simplest

    def propose(other):
        return None, solve(other, None)[0] - solve(setting, None)[0]

    for _ in range(60_000):
        setting = (jump(switches, wrong, setting, propose, rng) or (setting,))[0]
        counts[setting["a"], setting["b"]] += 1 / 60_000
    np.testing.assert_allclose([counts[k] for k in np.ndindex(2, 3)], JOINT.sum(2).flat, atol=0.03)


def test_a_default_follows_new_data_until_the_user_sets_it():
    with new_model("toy") as model:
        pm.Data("y", [1.0, 3.0])
        follow("centre", np.mean, "y")
    copy = model.copy()
    pm.set_data({"y": [5.0, 7.0]}, model=copy)
    assert (ModelReader(model).data("centre"), ModelReader(copy).data("centre")) == (2, 6)
    pm.set_data({"y": [0.0, 1.0], "centre": 9.0}, model=copy)
    assert ModelReader(copy).data("centre") == 9
