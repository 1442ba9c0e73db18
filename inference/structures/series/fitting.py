"""Fit a series: weigh the settings of its switches, and average over those that matter."""

from typing import Any

import numpy as np
import xarray as xr

from ....models.inputs.messages import warn
from ....models.threads import one_blas_thread
from ...core.averaging import averaged, switches_group
from ...core.model_reader import ModelReader
from ...core.structure_fit import checked_path
from ...core.switches import Setting, Weighed, ranked
from ...core.work import Work
from .layout import SettingFit
from .papers import PapersFit, PlainFit
from .proposals import Run
from .reading import has_parts, read_series
from .sampler import Sampler
from .series import Form, Series
from .switches import SeriesSwitches
from .weighing import PARAMETERS_VARY_UP_TO, weigh_settings

# Laplace's method may be off by a factor of 2. That moves a probability by 0.05 if the leader has
# less than the first of these. Each setting that has the second then gets a run of its own.
_SURE, _WORTH_A_RUN = 0.8, 0.04
# A less probable setting with the leader's changes would move no probability by more than 0.03.
_MINOR = 0.08
# The shorter a series, the more its parameters vary, and the more states stand for them.
_FEWEST_STATES, _MOST_STATES, _VALUES_IN_STATES = 16, 500, 4_000
# The fewest sweeps. With the second a bridge is within 0.15 nats, and so a probability within 0.04.
_SWEEPS_OF_A_RUN, _SWEEPS_OF_A_BRIDGE = 64, 160
# Each setting scores the best partitions of the first, or a tie would go to the one that it met.
_LEADERS = 3
# Only a setting with this share of the first's probability adds partitions of its own. One that
# fits with few changes would else supply the best, and contradict all the other answers.
_RIVAL = 0.25


def fit_series(reader: ModelReader, work: Work, **options: Any) -> dict[str, xr.Dataset]:
    """Return the groups of the result. With only the paper's variables, a series is any graph."""
    if not has_parts(reader):
        return PlainFit.run(reader, work, **options)
    with one_blas_thread():
        return _fit_with_parts(reader, work, **options)


def _fit_with_parts(
    reader: ModelReader, work: Work, *, refine: bool = True, spike_variances: Any = None
) -> dict[str, xr.Dataset]:
    work.report("Weighing the switches")
    series, switches = read_series(reader)
    weighed, runs = _weigh(series, switches)
    fits: dict[Setting, PapersFit | SettingFit] = {}
    leaders: list[np.ndarray] = []

    def is_the_papers(each: Weighed[Any]) -> bool:
        is_plain = series.with_form(Form(**each.setting)).is_the_papers
        return is_plain and not reader.is_data("tolerance")

    def groups_of(each: Weighed[Sampler]) -> dict[str, xr.Dataset]:
        work.report("Summing over the changes")
        effort = each.probability / weighed[0].probability
        if is_the_papers(each):
            own = series.with_form(Form(**each.setting))
            fits[each.setting] = papers = PapersFit(
                reader, series=own, refine=refine, spike_variances=spike_variances
            )
            groups = papers.solved(work)
        else:
            varies = each is weighed[0] and series.y.size <= PARAMETERS_VARY_UP_TO
            run = runs.get(each.setting) or (
                varies and Run(each.found, _n_states(series), _SWEEPS_OF_A_RUN)
            )
            fits[each.setting] = other = SettingFit(reader, each, run.states if run else [], effort)
            groups = other.groups(leaders, effort > _RIVAL)
            if not each.found.peak.converged:
                warn(
                    "The fit stopped at its limit of iterations, so a better structure may be near."
                )
        table = groups["candidates"]
        lengths = np.split(table["run_length"].values, table["run_count"].values.cumsum()[:-1])
        leaders.extend(np.append(0, e.cumsum()) for e in lengths[: _LEADERS * (not leaders)])
        return groups

    follows_path = not refine or checked_path(spike_variances) is not None
    if follows_path and not is_the_papers(weighed[0]):
        warn(
            "This series departs from the paper's model, so it is not solved along a path, and "
            'refine and spike_variances do nothing. Build it with likelihood="normal" for those.'
        )

    def matters(each: Weighed[Sampler]) -> bool:
        own, best = (e.found.peak.state.bounds for e in (each, weighed[0]))
        return each.probability >= _MINOR or not np.array_equal(own, best)

    groups = averaged(
        [weighed[0], *filter(matters, weighed[1:])],
        groups_of,
        lambda each, labels: fits[each.setting].best(labels),
        lambda labels: np.diff(labels) > 0,
    )
    if not refine and is_the_papers(weighed[0]):
        # Only the path's structures are asked for.
        groups = groups_of(weighed[0])
    if sum(each.probability for each in weighed if is_the_papers(each)) > 1 - _SURE:
        # That setting has no band, and the others' would not hold its share.
        groups["average"] = groups["average"][["fitted"]]
    return groups | {"switches": switches_group(weighed)}


def _n_states(series: Series) -> int:
    return int(np.clip(_VALUES_IN_STATES / series.y.size, _FEWEST_STATES, _MOST_STATES))


def _weigh(
    series: Series, switches: SeriesSwitches
) -> tuple[list[Weighed[Any]], dict[Setting, Run]]:
    """Return the settings, best first, and the runs that refined their evidences."""
    only, *others = switches.everything()
    if not others and series.with_form(Form(**only)).is_the_papers:
        return [Weighed(only, np.nan, switches.log_prior(only), None, 1.0)], {}
    weighed, runs = weigh_settings(series, switches), {}
    if weighed[0].probability < _SURE and series.y.size <= PARAMETERS_VARY_UP_TO:
        errors = {}
        for each in (each for each in weighed if each.probability >= _WORTH_A_RUN):
            # The error of a run falls as the root of its length, and matters as its probability.
            effort = min(3 * each.probability, 1.0)
            counts = (int(effort * n) + 1 for n in (_n_states(series), _SWEEPS_OF_A_BRIDGE))
            runs[each.setting] = Run(each.found, *counts)
            errors[each] = runs[each.setting].log_evidence() - each.log_evidence
        for each in weighed:
            # The others most likely err as the leader does.
            each.log_evidence += errors.get(each, errors.get(weighed[0], 0.0))
    return ranked(weighed), runs
