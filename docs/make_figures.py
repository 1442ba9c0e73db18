"""Draw the manual's pictures: ``python docs/make_figures.py [MODEL ...]``.

A model's picture is the first one that the examples on its page draw.
"""

import doctest
import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import slabwise as sw
from slabwise.case_studies.cluster_signals import uneven_checkerboard
from slabwise.case_studies.graph_signals import ring_image

DOCS = Path(__file__).parent


def draw_page(page: Path) -> None:
    """Run a page's blocks of examples up to the first that draws, and save that picture."""
    names: dict[str, object] = {}
    for block in re.findall(r"```pycon\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        for example in doctest.DocTestParser().get_examples(block):
            exec(example.source, names)
        if plt.get_fignums():
            return _save(page.stem)
    raise ValueError(f"No example in {page.name} draws a picture.")


def draw_overview() -> None:
    """Draw one answer of each kind."""
    crime = sw.load_example("crime")
    communities = nx.planted_partition_graph(3, 25, 0.5, 0.06, seed=1)
    models = {
        "When did it change?": sw.models.change_points(sw.load_example("nile")["flow"]),
        "Where is it constant?": sw.models.image_segments(ring_image(2, seed=0, side=96).y),
        "Which effects matter?": sw.models.disjunct_regression(
            np.log(crime.drop(columns=["So", "y"])), np.log(crime["y"]), delta=0.04
        ),
        "Which rows are alike?": sw.models.clustering(sw.load_example("penguins").dropna()),
        "Which rows and columns?": sw.models.biclustering(
            uneven_checkerboard(3, 2.0, seed=1, shape=(120, 100)).Y
        ),
        "Which communities?": sw.models.spiked_laplacian(communities),
    }
    panels = plt.figure(figsize=(15, 8.5), layout="constrained").subfigures(2, 3)
    for panel, (question, model) in zip(panels.flat, models.items(), strict=True):
        sw.diagnostics.plot_structure(sw.fit(model), ax=panel.subplots())
        panel.suptitle(question, fontsize=17, fontweight="bold")
    _save("overview")


def _save(name: str) -> None:
    plt.savefig(DOCS / "figures" / f"{name}.png", dpi=100, bbox_inches="tight")
    plt.close("all")


if __name__ == "__main__":
    pages = {page.stem: page for page in sorted((DOCS / "models").glob("*.md"))}
    for name in sys.argv[1:] or [*pages, "overview"]:
        draw_overview() if name == "overview" else draw_page(pages[name])
