"""Weigh the settings of a model's switches by their evidence, and move among them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.special import softmax

from ...models.switches import SUFFIX, switch_names
from ..kernels.choices import accepts
from .model_reader import ModelReader

Found = TypeVar("Found")
State = TypeVar("State")

# The neighbours of a setting with a hundredth of the leader's probability are not sought.
_FAINT_NATS = float(np.log(100))
# Of a chain's proposals, this share ignores the fit, so that no setting is out of its reach.
_BLIND_SHARE = 0.1


class Setting(dict[str, int]):
    """Each switch's choice, by its name. One that the model lacks is off."""

    def __missing__(self, name: str) -> int:
        return 0

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def turned(self, name: str, choice: int) -> "Setting":
        """Return a copy with one switch changed."""
        return Setting(self | {name: int(choice)})


class Switches:
    """A model's switches. ``log_priors`` has those that are free."""

    def __init__(self, reader: ModelReader) -> None:
        free, forced = switch_names(reader.model)
        self.log_priors = {name: reader.log_chances(f"{name}{SUFFIX}_prior") for name in free}
        self._allowed = {
            name: np.flatnonzero(np.isfinite(logs)).tolist()
            for name, logs in self.log_priors.items()
        }
        #: The forced choices, with the first of the others that each prior allows: as a rule, off.
        self.simplest = Setting(
            {name: int(reader.data(name + SUFFIX)) for name in forced}
            | {name: self._allowed[name][0] for name in free}
        )

    def log_prior(self, setting: Setting) -> float:
        """Return that of a setting."""
        return float(sum(logs[setting[name]] for name, logs in self.log_priors.items()))

    def around(self, setting: Setting) -> Iterator[Setting]:
        """Yield the settings that differ in one switch. Every setting has as many."""
        for name in self.log_priors:
            yield from (setting.turned(name, c) for c in self._allowed[name] if c != setting[name])

    def everything(self) -> Iterator[Setting]:
        """Yield all the settings that the prior allows."""
        for choices in product(*self._allowed.values()):
            yield Setting(self.simplest | dict(zip(self.log_priors, choices, strict=True)))

    def values(self, setting: Setting) -> dict[str, int]:
        """Restate a setting as the model's free variables."""
        return {name + SUFFIX: setting[name] for name in self.log_priors}

    def at(self, point: Mapping[str, Any]) -> Setting:
        """Undo `values`."""
        return Setting(self.simplest | {n: int(point[n + SUFFIX]) for n in self.log_priors})


@dataclass(eq=False)
class Weighed(Generic[Found]):
    """A setting, with its evidence summed over the structures and whatever its solver found."""

    setting: Setting
    log_evidence: float
    log_prior: float
    found: Found
    probability: float = np.nan

    @property
    def log_posterior(self) -> float:
        """The log probability, up to a constant."""
        return self.log_evidence + self.log_prior


def weigh(
    switches: Switches,
    solve: Callable[[Setting, Weighed[Found] | None], tuple[float, Found]],
    *,
    exhaustive: bool = False,
) -> list[Weighed[Found]]:
    """Return the settings that were solved, most probable first.

    ``solve`` gets a setting and a solved neighbour to start from, and returns the log evidence and
    what it found. It may return -inf for a setting that a cheap bound rules out. Unless
    ``exhaustive``, the search turns one switch at a time, from each setting that is near the best.
    """
    solved: dict[Setting, Weighed[Found]] = {}

    def visit(setting: Setting, near: Weighed[Found] | None) -> None:
        if setting not in solved:
            log_evidence, found = solve(setting, near)
            solved[setting] = Weighed(setting, log_evidence, switches.log_prior(setting), found)

    visit(switches.simplest, None)
    expanded: set[Setting] = set()
    while True:
        # Until a possible setting is found, there are no probabilities.
        weighed = sorted(solved.values(), key=lambda each: -each.log_posterior)
        floor = -np.inf if exhaustive else weighed[0].log_posterior - _FAINT_NATS
        centre = next((each for each in weighed if each.setting not in expanded), None)
        if centre is None or centre.log_posterior < floor:
            return ranked(weighed)
        expanded.add(centre.setting)
        for setting in switches.around(centre.setting):
            visit(setting, centre)


def ranked(weighed: Iterable[Weighed[Found]]) -> list[Weighed[Found]]:
    """Give the settings their probabilities, and return them with the most probable first."""
    ordered = sorted(weighed, key=lambda each: -each.log_posterior)
    for each, probability in zip(ordered, softmax([e.log_posterior for e in ordered]), strict=True):
        each.probability = float(probability)
    return ordered


def jump(
    switches: Switches,
    weighed: Sequence[Weighed[Any]],
    setting: Setting,
    propose: Callable[[Setting], tuple[State, float] | None],
    rng: np.random.Generator,
) -> tuple[Setting, State] | None:
    """Try a Metropolis-Hastings move to another setting. Returns None to stay.

    The setting is proposed from a fit's probabilities, which need only be rough. ``propose`` then
    returns a state for it, and the log of its density times the chance of the reverse proposal,
    over the same for the present state. The switches' own prior is no part of that.
    """
    if not switches.log_priors:
        return None
    if rng.random() < _BLIND_SHARE:
        neighbours = list(switches.around(setting)) or [setting]
        other = neighbours[rng.integers(len(neighbours))]
    else:
        other = weighed[rng.choice(len(weighed), p=[e.probability for e in weighed])].setting
    if other == setting or (proposal := propose(other)) is None:
        return None
    neighbours = list(switches.around(setting))
    chances = {each.setting: each.probability for each in weighed}
    blind = _BLIND_SHARE / len(neighbours) * (other in neighbours)
    there, back = ((1 - _BLIND_SHARE) * chances.get(e, 0.0) + blind for e in (other, setting))
    log_ratio = proposal[1] + switches.log_prior(other) - switches.log_prior(setting)
    if back > 0 and accepts(log_ratio + np.log(back) - np.log(there), rng):
        return other, proposal[0]
    return None
