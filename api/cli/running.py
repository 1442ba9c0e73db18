"""Build the model, solve it, and write what was asked for."""

import json
import re
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..reading.notices import keeping_account
from .advice import in_flags
from .command import Command
from .terminal import printable, say

_STRUCTURES_SHOWN = 5


def run(command: Command, options: Namespace) -> None:
    """Run a command whose arguments have been parsed."""
    with keeping_account() as account:
        built = command.build(options)
    say(f"read {account}")
    if not isinstance(built, dict):
        answer = _answer(built, command, options)
        print(json.dumps(answer, allow_nan=False) if options.json else printable(answer))
        return
    tags = _tags_for_files(list(built))
    answers = {name: _answer(model, command, options, tags[name]) for name, model in built.items()}
    if options.json:
        print(json.dumps(answers, allow_nan=False))
    else:
        print(printable("\n\n".join(f"{name}\n{text}" for name, text in answers.items())))


def _answer(model: Any, command: Command, options: Namespace, tag: str = "") -> Any:
    """Solve one model and save its files, with the tag in their names."""
    from ..inference import fit
    from ..sampling import sample
    from ..saving import save

    if options.sample:
        # PyMC draws its progress on standard output, which is kept for the answer.
        with redirect_stdout(sys.stderr):
            result = sample(model, random_seed=options.seed, progressbar=sys.stderr.isatty())
    else:
        result = fit(model, **{name: getattr(options, name) for name in command.fit_options})
    for path, write in ((options.out, save), (options.plot, _save_picture)):
        if path:
            write(result, path.with_stem(path.stem + tag))
    return _as_object(result, options) if options.json else _as_text(result, options)


def _tags_for_files(names: list[str]) -> dict[str, str]:
    """Spell each group's name for a file, with its number if two would be spelled alike."""
    tags = ["-" + re.sub(r"\W+", "_", name)[:80] for name in names]
    if len({tag.casefold() for tag in tags}) < len(tags):
        tags = [f"-{number}{tag}" for number, tag in enumerate(tags, 1)]
    return dict(zip(names, tags, strict=True))


def _as_text(result: Any, options: Namespace) -> str:
    from ..diagnostics.summary import summary

    told = summary(result)
    return str(replace(told, verdict=tuple(in_flags(line, options) for line in told.verdict)))


def _as_object(result: Any, options: Namespace) -> dict[str, Any]:
    from ..diagnostics import best_structure, model_probabilities

    best, table = best_structure(result), model_probabilities(result)
    shown = table.head(_STRUCTURES_SHOWN)[["structure", "size", "probability"]]
    return {
        **{str(name): _as_list(values.values) for name, values in best.data_vars.items()},
        "coords": {str(name): _as_list(values.values) for name, values in best.coords.items()},
        "model_probabilities": shown.astype(object).where(shown.notna(), None).to_dict("records"),
        "probabilities": table.attrs["probabilities"],
        "assumptions": _assumptions(result),
        "misfits": _misfits(result, options),
        **_changes(result),
    }


def _misfits(result: Any, options: Namespace) -> list[dict[str, Any]]:
    from ..diagnostics.criticism.judging import misfits
    from ..diagnostics.views import view_of

    return [
        {"name": name, "gross": bool(is_gross), "message": in_flags(message, options)}
        for name, is_gross, message in misfits(view_of(result))
    ]


def _changes(result: Any) -> dict[str, Any]:
    """Write a series' changes, with labels as ``coords`` has them."""
    from ..diagnostics.views import view_of
    from ..diagnostics.views.series import SeriesView

    if not isinstance(view := view_of(result), SeriesView):
        return {}
    table = view.changes(0.9).rename_axis("at").reset_index()
    columns = [_as_list(np.asarray(table[name])) for name in table]
    return {"changes": [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]}


def _assumptions(result: Any) -> dict[str, Any]:
    """Write labels as ``coords`` has them, a cell's as a pair, and an unknown size as null."""
    import pandas as pd

    from ..diagnostics import assumptions

    table = assumptions(result)
    rows = json.loads(table.drop(columns="where").to_json(orient="index"))
    for name, where in table["where"].items():
        labels = pd.Index(where)
        axes = [_as_list(labels.get_level_values(at).to_numpy()) for at in range(labels.nlevels)]
        rows[name]["where"] = axes[0] if len(axes) == 1 else list(zip(*axes, strict=True))
    return rows


def _as_list(values: np.ndarray) -> Any:
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, unit="auto").tolist()
    return values.tolist()


def _save_picture(result: Any, path: Path) -> None:
    from matplotlib.figure import Figure

    from ..diagnostics import plot_structure
    from ..saving import written_whole

    figure = Figure(figsize=(8, 5), layout="constrained")
    plot_structure(result, ax=figure.subplots())
    with written_whole(path) as temporary:
        figure.savefig(temporary, dpi=130)
