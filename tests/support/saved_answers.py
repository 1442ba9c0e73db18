"""All that the diagnostics say of a saved result, in a form that JSON holds.

``python tests/support/saved_answers.py FILE.json RESULT.nc ...`` records it for the installed
slabwise.
"""

import json
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

import slabwise as sw
from slabwise import diagnostics


def _numbers(values):
    """Keep some 40 values, spread evenly."""
    flat = np.asarray(values, float).ravel()
    return [
        None if np.isnan(each) else float(f"{each:.7g}") for each in flat[:: 1 + len(flat) // 40]
    ]


def _predictions(result):
    data = result["constant_data"]
    rows = data["X"].to_pandas()[:3] if "X" in data else 3
    return {"mean": sw.predict(result, rows)["mean"]}


def _structures(result):
    """Take the shares among the candidates, which the first release listed."""
    table = diagnostics.model_probabilities(result)
    if (coverage := table.attrs["coverage"]) >= 0:
        shares = result["candidates"]["probability"] if "best" in result else table.probability
        np.testing.assert_allclose(table.probability, coverage * shares)
        table["probability"] = np.asarray(shares)
    return table[["probability", "size"]]


_QUESTIONS = {
    "best": diagnostics.best_structure,
    "structures": _structures,
    "assumptions": lambda result: diagnostics.assumptions(result)[["probability", "size"]].T,
    "inclusion": lambda result: {"all": diagnostics.inclusion_probabilities(result)},
    "sizes": lambda result: {"all": diagnostics.size_probabilities(result)},
    "together": lambda result: {"all": diagnostics.coclustering(result)},
    "mean": lambda result: {"all": diagnostics.posterior_mean(result)},
    "changes": lambda result: diagnostics.changes(result).select_dtypes("number"),
    "predictions": _predictions,
}


def answers(result):
    """Leave out the questions that the result's model refuses."""
    found = {}
    for question, ask in _QUESTIONS.items():
        with suppress(ValueError):
            found |= {f"{question}: {k}": _numbers(values) for k, values in ask(result).items()}
    return found


if __name__ == "__main__":
    recorded = {Path(path).name: answers(sw.load(path)) for path in sys.argv[2:]}
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in recorded.items())
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
