"""What a release promises: what its manual shows, and its default answers to seeded problems.

``python tests/support/release.py FILE.json`` records them for the installed slabwise.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import re
import sys
import zlib
from pathlib import Path

import networkx as nx
import numpy as np

import slabwise as sw
from slabwise import cli, models

NAMESPACES = [
    "slabwise",
    "slabwise.terms",
    "slabwise.models",
    "slabwise.models.distributions",
    "slabwise.diagnostics",
]


def _steps(rng, levels, length, columns=None):
    means = np.repeat(levels, length)
    return means + rng.normal(size=len(means)) if columns is None else _copies(rng, means, columns)


def _copies(rng, means, columns):
    return means[:, None] + rng.normal(size=(len(means), columns))


def _with_gaps(rng, values):
    return np.where(rng.random(values.shape) < 0.05, np.nan, values)


def _blocks(rng, rows=10, columns=5):
    means = np.kron([[0, 2.0, 0], [2, 0, -2]], np.ones((rows, columns)))
    return means + rng.normal(size=means.shape)


def _regression(rng, n_rows, n_predictors):
    X = rng.normal(size=(n_rows, n_predictors)) + 0.5 * rng.normal(size=(n_rows, 1))
    return X, X[:, :4] @ [2, -1, 0.5, 0.3] + rng.normal(size=n_rows)


def _on_design(rng):
    X = rng.normal(size=(50, 20))
    y = X @ np.repeat([1.0, -0.5], 10) + rng.normal(size=50)
    return models.graph_sparsity(y, nx.path_graph(20), X)


def _blobs(rng):
    return np.repeat([[0, 0], [4.0, 0], [0, 5]], 25, axis=0) + rng.normal(size=(75, 2))


def _network(rng):
    weights = np.kron(np.eye(3), np.ones((8, 8))) + rng.uniform(0, 0.6, (24, 24))
    return np.triu(weights, 1) + np.triu(weights, 1).T


PROBLEMS = {
    "series": lambda rng: models.change_points(_steps(rng, [0, 1.5, 0.5, 3], 40)),
    "short series": lambda rng: models.change_points(_steps(rng, [0, 3], 4)),
    "long series": lambda rng: models.change_points(_steps(rng, [0, 0.3, -0.2, 1, 0], 5_000)),
    "channels with gaps": lambda rng: models.change_points(
        _with_gaps(rng, _steps(rng, [0, 1.5, 0], 30, 2)), noise="per_column"
    ),
    "staircase": lambda rng: models.isotonic(_steps(rng, [0, 1, 2.5], 30)),
    "doses": lambda rng: models.isotonic(
        _steps(rng, [3, 1, 0], 12), x=np.arange(36) // 4, increasing=False
    ),
    "image": lambda rng: models.image_segments(_blocks(rng, 8, 6)),
    "ring": lambda rng: models.graph_sparsity(
        _steps(rng, [0, 3, 6], 15), nx.circulant_graph(45, [1, 2])
    ),
    "complete graph": lambda rng: models.graph_sparsity(
        _steps(rng, [0, 7], 15), nx.complete_graph(30)
    ),
    "coefficients on a chain": _on_design,
    "tall regression": lambda rng: models.sparse_regression(*_regression(rng, 80, 20)),
    "wide regression": lambda rng: models.sparse_regression(*_regression(rng, 40, 60)),
    "few effects": lambda rng: models.disjunct_regression(*_regression(rng, 80, 6), delta=0.2),
    "many effects": lambda rng: models.disjunct_regression(*_regression(rng, 80, 20), delta=0.0),
    "blobs": lambda rng: models.clustering(_blobs(rng)),
    "diagonal blobs": lambda rng: models.clustering(_blobs(rng), noise="diagonal"),
    "checkerboard": lambda rng: models.biclustering(_with_gaps(rng, _blocks(rng))),
    "additive checkerboard": lambda rng: models.biclustering(_blocks(rng), product="cartesian"),
    "chain by clusters": lambda rng: models.product_graph(_blocks(rng), "chain", "clusters"),
    "fused checkerboard": lambda rng: models.convex_biclustering(_blocks(rng)),
    "groups of variables": lambda rng: models.variable_clustering(
        rng.normal(size=(200, 3)).repeat(3, axis=1) + rng.normal(size=(200, 9))
    ),
    "network": lambda rng: models.spiked_laplacian(_network(rng)),
}


def build(name):
    return PROBLEMS[name](np.random.default_rng(zlib.crc32(name.encode())))


def evidences(result):
    """The log evidence of each candidate, best first, by its run-length code."""
    group = result["candidates"]
    runs = np.column_stack([group["run_label"].values, group["run_length"].values])
    codes = np.split(runs, np.cumsum(group["run_count"].values)[:-1])
    texts = (" ".join(f"{label}x{length}" for label, length in code) for code in codes)
    return dict(zip(texts, group["log_evidence"].values.tolist(), strict=True))


def layout(result):
    """The variables of each group."""
    groups = result.groups() if callable(result.groups) else result.children
    return {name: sorted(result[name].data_vars) for name in groups}


def parameters(member):
    """Each parameter's kind and default. A distribution's are those of its ``dist``."""
    signature = inspect.signature(getattr(member, "dist", member))
    return {name: [each.kind.name, _default(each)] for name, each in signature.parameters.items()}


def _default(parameter):
    if parameter.default is parameter.empty:
        return None
    return getattr(parameter.default, "__name__", repr(parameter.default))


def attributes(member):
    fields = dataclasses.fields(member) if dataclasses.is_dataclass(member) else ()
    names = {*vars(member), *(field.name for field in fields)}
    return sorted(name for name in names if not name.startswith("_"))


def flags():
    """The flags of each command, with their choices."""
    (commands,) = (a for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: {
            flag: list(action.choices or [])
            for action in command._actions
            for flag in action.option_strings
        }
        for name, command in commands.choices.items()
    }


def _manual(root):
    patterns = "README.md", "docs/**/*.md", "case_studies/**/*.ipynb"
    return "\n".join(path.read_text() for pattern in patterns for path in root.glob(pattern))


def _shown_imports(root):
    texts = [_manual(root), *(path.read_text() for path in root.glob("[admi]*/**/*.py"))]
    found = (re.findall(r'(?:>>> |")(from slabwise[\w.]* import [\w, ]+)', text) for text in texts)
    return sorted({line.strip() for lines in found for line in lines})


def _shown_names(root):
    """The words that the manual sets as code, or that its examples quote or look up."""
    return set(re.findall(r"""(?<=[`"'.])\w+""", _manual(root)))


def _record():
    members = {
        f"{namespace}.{name}": getattr(module, name)
        for namespace in NAMESPACES
        for module in [importlib.import_module(namespace)]
        for name in module.__all__
    }
    root, problems = Path(sw.__file__).parents[1], {}
    shown = _shown_names(root)
    for name in PROBLEMS:
        model = build(name)
        result = sw.fit(model)
        problems[name] = {
            "variables": sorted(shown & set(model.named_vars)),
            "groups": {g: sorted(shown & set(v)) for g, v in layout(result).items() if g in shown},
            "answer": next(iter(evidences(result))),
        }
    return {
        "names": {name: parameters(m) if callable(m) else None for name, m in members.items()},
        "attributes": {
            name: attributes(member)
            for name, member in members.items()
            if inspect.isclass(member) and not hasattr(member, "step")
        },
        "flags": flags(),
        "imports": _shown_imports(root),
        "problems": problems,
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(_record(), indent=1) + "\n")
