"""The step method of the default clustering."""

from typing import Any

import numpy as np

from ....models.graphs.cluster_prior import renumbered
from ...core.model_reader import ModelReader
from ...core.step import ModelStep, Point
from ...core.work import Work
from .chain import MixtureChain
from .search import Search
from .table import read_table
from .variables import Variables

# The masses of modes are estimates, which can be about this far off.
_RIVAL_NATS = 10.0


class MixtureStep(ModelStep):
    """Samples the default model from `slabwise.models.clustering`."""

    name = "cluster_mixture"

    def prepare(self, reader: ModelReader) -> None:
        """Read the model, and find its modes."""
        self._table, self._variables = read_table(reader), Variables(reader)
        self._search = Search(self._table, Work())
        found = self._search.modes()
        self._modes = [e.chain for e in found if e.log_mass > found[0].log_mass - _RIVAL_NATS]

    def start(self, point: Point) -> None:
        """Keep the user's labels. Else start in the best mode or, if dispersed, in any."""
        which = self.rng.integers(len(self._modes)) if self.dispersed else 0
        self._chain = self._search.resumed(self._modes[which], self.rng)
        if not self.dispersed and point["labels"].any():
            mode = self._table.noise.usual_mode._replace(labels=renumbered(point["labels"]))
            self._chain = MixtureChain(self._table, mode, self.rng)

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Make one sweep."""
        chain, table = self._chain, self._table
        chain.sweep(tune=self.tune, is_brief=True)
        values = self._variables.of(chain, table.prior.max_clusters, self.rng)
        if "positions" in self._names:
            values["positions"] = positions = self.rng.random((len(table), len(values["relevant"])))
            if table.has_latents:
                own = chain.latents.retraced(chain.normals, chain.labels, np.ones(len(table)))
                at = table.numbers
                positions[:, at] = np.where(table.is_latent, own.positions, positions[:, at])
        sizes = np.bincount(values["joined"][chain.labels])
        return values, {"log_prior": table.prior.log_probability(sizes)}
