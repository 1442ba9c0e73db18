"""The layout of the package, and the examples in its docstrings and its manual."""

import ast
import doctest
import importlib
import re
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
MODULES = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]): path
    for package, folder in SETUP["package-dir"].items()
    for path in sorted((ROOT / folder).rglob("*.py"))
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def imports_of(name):
    for node in ast.walk(ast.parse(MODULES[name].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = name.split(".")[: -node.level] if node.level else []
            yield from (".".join(filter(None, [*base, node.module, a.name])) for a in node.names)


def layer_of(name):
    return "inference.analyses" if ".analyses." in name else name.split(".")[1]


def test_every_folder_is_a_listed_package():
    assert {name.rpartition(".")[0] for name in MODULES} == set(SETUP["packages"])


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("models", {"models"}),
        ("inference", {"inference", "models"}),
        ("inference.analyses", {"diagnostics", "inference", "models"}),
        ("diagnostics", {"diagnostics"}),
    ],
)
def test_imports_run_one_way(folder, allowed):
    names = [name for name in MODULES if layer_of(name) == folder]
    inner = {
        layer_of(each)
        for name in names
        for each in imports_of(name)
        if each.startswith("slabwise.")
    }
    assert inner | {folder} == allowed | {folder}


def test_imports_have_no_circles():
    def module_of(name):
        return next(
            each
            for each in (
                name,
                f"{name}.__init__",
                name.rpartition(".")[0],
                f"{name.rpartition('.')[0]}.__init__",
            )
            if each in MODULES
        )

    graph = {
        name: {module_of(each) for each in imports_of(name) if each.startswith("slabwise.")}
        - {name}
        for name in MODULES
    }
    assert set(TopologicalSorter(graph).static_order()) == set(MODULES)


def test_compiled_kernels_know_nothing_of_pymc():
    libraries = {name: {each.split(".")[0] for each in imports_of(name)} for name in MODULES}
    kernels = [name for name in MODULES if "slabwise.models.compiled.kernel" in imports_of(name)]
    assert kernels
    assert [name for name in kernels if libraries[name] & {"pymc", "pytensor"}] == []


def test_a_plain_fit_leaves_the_slow_imports_alone():
    code = (
        "import sys, pymc; before = set(sys.modules); import slabwise as sw; "
        "sw.fit(sw.models.change_points([1.1, 0.9, 1.0, 5.0, 5.2, 4.9])); "
        "print({'sklearn', 'scipy.stats', 'matplotlib', 'networkx'} & set(sys.modules) - before)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_plain_pm_sample_finds_the_steps_once_a_builder_is_imported():
    code = (
        "from slabwise.models import change_points; import pymc as pm; "
        "model = change_points([1.0, 2, 3]); "
        "print(pm.sampling.mcmc.assign_step_methods(model)[1].popitem()[0].__name__)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "SeriesStep\n"


@pytest.mark.parametrize(
    "name", [name for name, path in MODULES.items() if ">>>" in path.read_text()]
)
def test_docstring_examples_run(name):
    outcome = doctest.testmod(importlib.import_module(name.removesuffix(".__init__")))
    assert outcome.attempted > 0
    assert outcome.failed == 0


@pytest.mark.parametrize(
    "namespace", ["", ".terms", ".models", ".models.distributions", ".diagnostics"]
)
def test_public_functions_have_examples(namespace):
    module = importlib.import_module(f"slabwise{namespace}")
    members = {name: getattr(module, name) for name in module.__all__}
    needing = [n for n, m in members.items() if hasattr(m, "dist") or (callable(m) and n.islower())]
    assert [name for name in needing if ">>>" not in members[name].__doc__] == []


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```pycon" in p.read_text()], ids=lambda p: p.name
)
def test_the_manuals_examples_run(page):
    blocks = re.findall(r"```pycon\n(.*?)```", page.read_text(), re.DOTALL)
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, page.name, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples).failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
