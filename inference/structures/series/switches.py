"""Which settings of a series' switches go together, and which are neighbours."""

from collections.abc import Callable, Collection, Iterator, Mapping
from copy import copy
from typing import Self

import numpy as np

from ....models.series.wishes import GROWING, OF_NOISE
from ...core.switches import Setting, Switches

# A search turns the switches in this order, the cheap ones first, since it leaves at a clear gain.
_ORDER = "likelihood", "channels", "slope", "memory", "variances", "season", "drift", "tails"


class SeriesSwitches(Switches):
    """Under a link, the switches of the noise are off. So is the memory under a drift."""

    #: Takes a setting and a solved neighbour. From another it may still be worth solving.
    passes_over: Callable[[Setting, Setting], bool] | None = None

    def log_prior(self, setting: Setting) -> float:
        """Return that of a setting."""
        off = OF_NOISE if setting["likelihood"] else ("memory",) * setting["drift"]
        if any(setting[name] for name in off):
            return -np.inf
        others = (name for name in self.log_priors if name not in off)
        total = sum(self.log_priors[name][setting[name]] for name in others)
        if setting["likelihood"] == GROWING and "season" in self.log_priors:
            total -= (
                np.logaddexp.reduce(self.log_priors["season"][1:]) if setting["season"] else np.inf
            )
        return float(total)

    def around(self, setting: Setting) -> Iterator[Setting]:
        """Have memory and a drift replace each other, and leave out what a search passes over."""
        for name in _ORDER:
            for choice in (each for each in self.choices(name) if each != setting[name]):
                other = setting.turned(name, choice)
                if other["memory"] and other["drift"]:
                    other = other.turned("memory" if setting["memory"] else "drift", 0)
                if not (self.passes_over and self.passes_over(other, setting)):
                    yield other
        # Beneath memory, an outlier in one value is noise only on top of a drift.
        other = Setting(setting | {"memory": 0, "drift": 1, "tails": 1})
        is_open = all(other[name] in self.choices(name) for name in ("memory", "drift", "tails"))
        if (
            is_open
            and setting["memory"]
            and self.passes_over
            and not self.passes_over(other, setting)
        ):
            yield other

    def choices(self, name: str) -> list[int]:
        """Return those that a switch may take."""
        return self._allowed.get(name, [self.simplest[name]])

    def narrowed(self, **choices: Collection[int]) -> Self:
        """Return the same priors, with some switches kept to these choices."""
        other = copy(self)
        other._allowed = {name: sorted(choices.get(name, e)) for name, e in self._allowed.items()}
        other.simplest = Setting(self.simplest | {n: each[0] for n, each in other._allowed.items()})
        return other.started_at(self.simplest)

    def started_at(self, choices: Mapping[str, int]) -> Self:
        """Return the same switches, whose search starts at these choices as far as they allow."""
        other, allowed = copy(self), self._allowed
        other.simplest = Setting(
            self.simplest | {n: c for n, c in choices.items() if c in allowed.get(n, ())}
        )
        return other
