"""Finding the studies, running one, and writing its report."""

import ast
import importlib
import warnings
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from .study import Report, Run

if TYPE_CHECKING:
    import pandas as pd


def descriptions() -> dict[str, str]:
    """Return each study's docstring by its name, without importing it."""
    sources = sorted((files(__package__) / "studies").iterdir(), key=lambda source: source.name)
    return {
        source.name.removesuffix(".py").replace("_", "-"): ast.get_docstring(
            ast.parse(source.read_text(encoding="utf-8"))
        )
        or ""
        for source in sources
        if source.name.endswith(".py") and not source.name.startswith("_")
    }


def run_study(name: str, run: Run) -> Report:
    """Run the study of that name. Many fit a wrong model on purpose, and their scores show it."""
    module = importlib.import_module(f"{__package__}.studies.{name.replace('-', '_')}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The model does not suit")
        return module.study(run)


def write_report(name: str, report: Report, folder: Path, quick: bool) -> str:
    """Write ``NAME.md`` and ``NAME.png`` into a folder, and return the text."""
    title, _, method = descriptions()[name].partition("\n")
    command = f"python -m slabwise.case_studies {name}{' --quick' if quick else ''}"
    parts = [f"# {title.rstrip('.')}", method.strip(), f"Written by `{command}`."]
    if quick:
        parts[-1] += " A quick run is too small to compare with published figures."
    # Sphinx drops code spans from a picture's description.
    parts.append(f"![{title.rstrip('.').replace('`', '')}]({name}.png)")
    for heading, table in report.tables.items():
        parts += [f"## {heading}", _markdown(table)]
    if report.remarks:
        parts += ["## Remarks", report.remarks]
    text = "\n\n".join(part for part in parts if part) + "\n"
    report.figure.savefig(folder / f"{name}.png", dpi=90, bbox_inches="tight")
    (folder / f"{name}.md").write_text(text, encoding="utf-8")
    return text


def _markdown(table: "pd.DataFrame") -> str:
    if any(table.index.names):
        table = table.reset_index()
    rows = [list(table.columns), ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(_cell, row))} |" for row in rows)


def _cell(value: object) -> str:
    import pandas as pd

    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return str(value).replace("|", r"\|")
