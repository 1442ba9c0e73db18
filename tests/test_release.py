"""Programs written against a release keep working, and keep their answers."""

import importlib
import inspect
import json
from functools import partial
from pathlib import Path

import pytest
from support import release

import slabwise as sw

SAVED = Path(__file__).parent / "saved"
PROMISED = json.loads((SAVED / "release_2.json").read_text())
PAPERS = json.loads((SAVED / "release_1.json").read_text())["problems"]
# Each of these has its upgrade step in the changelog.
NEW_DEFAULTS = {
    "slabwise.models.clustering": {"missing": ["KEYWORD_ONLY", "'auto'"]},
    "slabwise.models.variable_clustering": {"missing": ["KEYWORD_ONLY", "'auto'"]},
    "slabwise.models.sparse_regression": {"noise": ["KEYWORD_ONLY", "'auto'"]},
    "slabwise.models.graph_sparsity": {
        "noise": ["KEYWORD_ONLY", "'auto'"],
        "graph": ["POSITIONAL_OR_KEYWORD", "None"],
    },
    "slabwise.models.image_segments": {
        "noise": ["KEYWORD_ONLY", "'auto'"],
        "partition_prior": ["KEYWORD_ONLY", "'auto'"],
    },
}
_OF_TABLES = {"missing": ["KEYWORD_ONLY", "'auto'"], "whole_categories": ["KEYWORD_ONLY", "True"]}
NEW_DEFAULTS["slabwise.models.sparse_regression"] |= _OF_TABLES
NEW_DEFAULTS["slabwise.models.disjunct_regression"] = _OF_TABLES
GONE = {"blobs": {"shapes"}}
_OF_STUDENT = {"tail_index", "tail_prior", "tail_weight", "noise"}
GONE |= dict.fromkeys(("series", "short series", "long series", "channels with gaps"), _OF_STUDENT)


def exported(path):
    namespace, _, name = path.rpartition(".")
    module = importlib.import_module(namespace)
    assert name in module.__all__
    return getattr(module, name)


@pytest.mark.parametrize(("path", "before"), PROMISED["names"].items(), ids=PROMISED["names"])
def test_a_public_name_keeps_its_parameters(path, before):
    member = exported(path)
    if before is None:
        assert inspect.ismodule(member)
        return
    now = release.parameters(member)
    assert {name: now.get(name) for name in before} == before | NEW_DEFAULTS.get(path, {})
    by_position = [name for name, (kind, _) in before.items() if kind.startswith("POSITIONAL")]
    assert list(now)[: len(by_position)] == by_position
    assert [name for name, (_, default) in now.items() if not (name in before or default)] == []


def test_public_classes_keep_their_attributes():
    for path, names in PROMISED["attributes"].items():
        assert set(names) <= set(release.attributes(exported(path))), path


def test_commands_keep_their_flags():
    now = release.flags()
    for command, flags in PROMISED["flags"].items():
        for flag, choices in flags.items():
            assert set(choices) <= set(now[command][flag]), (command, flag)


@pytest.mark.parametrize("line", PROMISED["imports"])
def test_an_import_that_the_manual_showed_works(line):
    names = {}
    exec(line, names)
    assert len(names) == 2 + line.count(",")


@pytest.mark.parametrize(("name", "before"), PROMISED["problems"].items(), ids=PROMISED["problems"])
def test_the_default_keeps_its_answer_and_the_names_that_the_manual_showed(name, before):
    model = release.build(name)
    assert set(before["variables"]) - GONE.get(name, set()) <= set(model.named_vars)
    result = sw.fit(model)
    for group in before["groups"].keys() - GONE.get(name, set()):
        assert set(before["groups"][group]) - GONE.get(name, set()) <= set(
            release.layout(result)[group]
        ), group
    assert next(iter(release.evidences(result))) == before["answer"]


@pytest.mark.parametrize(("name", "before"), PAPERS.items(), ids=PAPERS)
def test_the_papers_model_keeps_its_structures_and_evidences(name, before, monkeypatch):
    for builder in sw.models.__all__:
        member = getattr(sw.models, builder)
        if callable(member) and "likelihood" in release.parameters(member):
            monkeypatch.setattr(sw.models, builder, partial(member, likelihood="normal"))
    evidences = release.evidences(sw.fit(release.build(name)))
    assert next(iter(evidences)) == next(iter(before["evidences"]))
    for structure, log_evidence in before["evidences"].items():
        assert evidences[structure] == pytest.approx(log_evidence, abs=1e-6, rel=0)
