"""Bayesian model averaging: mix the results of a model's settings into one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import log_softmax, logsumexp, softmax

from .candidates import key_of
from .marginals import coverage_of
from .switches import Weighed

Groups = dict[str, xr.Dataset]

# The least probable settings are not laid out while they could move no probability by more.
_MOST_LEFT_OUT = 0.01
_RUNS = ["run_label", "run_length"]


def averaged(
    weighed: Sequence[Weighed[Any]],
    groups_of: Callable[[Weighed[Any]], Groups],
    best_of: Callable[[Weighed[Any], np.ndarray], xr.Dataset],
    indicators: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Groups:
    """Return the groups of a fit, with the doubt about its switches.

    ``groups_of`` lays out one setting, as if it were forced. ``best_of`` lays out the group
    ``best`` for a labelling that leads overall and in no one setting. ``indicators`` gives those of
    a labelling, and is needed only if some settings have ``marginals`` and others do not.
    """
    rests = np.cumsum([each.probability for each in reversed(weighed)])[::-1]
    kept = weighed[: max(int(np.count_nonzero(rests > _MOST_LEFT_OUT)), 1)]
    parts = [groups_of(each) for each in kept]
    # A group that cannot be mixed comes from the most probable setting that has it.
    groups = {name: group for part in reversed(parts) for name, group in part.items()}
    if weighed[0].setting:
        groups["switches"] = switches_group(weighed)
    if len(kept) == 1:
        return groups

    shares = softmax([each.log_posterior for each in kept])
    coverages = np.array([coverage_of(part) for part in parts])
    held = np.log(shares) + np.log(coverages.clip(np.finfo(float).tiny))
    log_total = logsumexp([each.log_posterior for each in weighed])
    groups |= _ranked_together(parts, held, log_total, lambda at, labels: best_of(kept[at], labels))
    groups |= _mixed_values(parts, shares)
    if "marginals" in groups:
        groups.pop("ensemble", None)
        mixed = _mixed_marginals([_marginals_of(part, indicators) for part in parts], shares)
        groups["marginals"] = mixed.assign_attrs(coverage=shares @ coverages)
    elif "ensemble" in groups:
        mixed = _mixed_ensembles([_ensemble_of(part) for part in parts], shares)
        groups["ensemble"] = mixed.assign_attrs(coverage=shares @ coverages)
    return groups


def _ranked_together(
    parts: list[Groups],
    log_shares: np.ndarray,
    log_total: float,
    best_of: Callable[[int, np.ndarray], xr.Dataset],
) -> Groups:
    """Return ``candidates``, and the groups that refer to their ranks: ``best`` and ``path``."""
    tables = [part["candidates"] for part in parts]
    candidates, ranks, (source, row) = _mixed_candidates(tables, log_shares, log_total)
    best = parts[source]["best"]
    if row:
        best = best_of(source, np.repeat(*runs_of(tables[source])[row]))
    converged = min(part["best"].attrs["converged"] for part in parts)
    groups = {"candidates": candidates, "best": best.assign_attrs(converged=converged)}
    for part, rank in zip(parts, ranks, strict=True):
        if "path" in part and (along := part["path"]["candidate"]).size:
            return groups | {"path": part["path"].assign(candidate=along.copy(data=rank[along]))}
    return groups


def _mixed_values(parts: list[Groups], shares: np.ndarray) -> Groups:
    """Return the groups that hold means or draws."""
    groups = {}
    if "average" in parts[0]:
        groups["average"] = _mixed_means([part["average"] for part in parts], shares)
    if noise := next((part["noise"] for part in parts if "noise" in part), None):
        normal = noise.copy(data={"probability": np.eye(1, noise["probability"].size)[0]})
        groups["noise"] = _mixed_means([part.get("noise", normal) for part in parts], shares)
    if all("estimates" in part and "draw" in part["estimates"].dims for part in parts):
        groups["estimates"] = _mixed_draws([part["estimates"] for part in parts], shares)
    return groups


def switches_group(weighed: Sequence[Weighed[Any]]) -> xr.Dataset:
    """Lay out the group ``switches``: a row for each setting that was weighed."""
    columns: dict[str, Any] = {
        "probability": [each.probability for each in weighed],
        "log_evidence": [each.log_evidence for each in weighed],
    }
    columns |= {name: [each.setting[name] for each in weighed] for name in weighed[0].setting}
    return xr.Dataset({name: ("setting", values) for name, values in columns.items()})


def runs_of(table: xr.Dataset) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each structure's labels and the lengths of their runs."""
    stops = table["run_count"].values.cumsum()[:-1]
    return list(zip(*(np.split(table[name].values, stops) for name in _RUNS), strict=True))


def _stacked(tables: Sequence[xr.Dataset], dim: str) -> xr.Dataset:
    """Join along a dimension. What one setting lacks is NaN there."""
    stacked = xr.concat(tables, dim, data_vars="all", coords="minimal", join="outer")
    return stacked.assign_coords({dim: np.arange(stacked.sizes[dim])}).transpose(dim, ...)


def _with_runs(table: xr.Dataset, runs: Sequence[tuple[np.ndarray, np.ndarray]]) -> xr.Dataset:
    joined = map(np.concatenate, zip(*runs, strict=True))
    return table.assign({name: ("run", each) for name, each in zip(_RUNS, joined, strict=True)})


def _weakest_basis(groups: Sequence[xr.Dataset]) -> str:
    """Return the basis that claims least. One that is not listed here claims less than those."""
    claims = ["seeded", "searched", "summed", "exact"]
    bases = (group.attrs["basis"] for group in groups)
    return str(min(bases, key=lambda basis: claims.index(basis) if basis in claims else -1))


def _mixed_candidates(
    tables: list[xr.Dataset], log_shares: np.ndarray, log_total: float
) -> tuple[xr.Dataset, list[np.ndarray], tuple[int, int]]:
    """Add up each structure over the settings. Its other columns are those of its best setting.

    Also returns the new rank of each table's rows, and the table and the row of the leader.
    """
    heights = np.concatenate(
        [
            log_softmax((table["log_evidence"] + table["log_prior"]).values) + log_share
            for table, log_share in zip(tables, log_shares, strict=True)
        ]
    )
    runs = [each for table in tables for each in runs_of(table)]
    codes = pd.factorize(np.array([key_of(*each) for each in runs], object))[0]
    totals = np.full(codes.max() + 1, -np.inf)
    np.logaddexp.at(totals, codes, heights)
    order = np.argsort(-totals, kind="stable")
    rows = pd.Series(heights).groupby(codes).idxmax().to_numpy()[order]

    mixed = _stacked([table.drop_vars(_RUNS) for table in tables], "candidate").isel(candidate=rows)
    mixed = mixed.assign_coords(candidate=np.arange(len(rows))).assign(
        probability=("candidate", softmax(totals[order])),
        log_evidence=("candidate", totals[order] + log_total - mixed["log_prior"].values),
    )
    mixed = _with_runs(mixed, [runs[row] for row in rows]).assign_attrs(
        basis=_weakest_basis(tables)
    )
    starts = np.cumsum([0, *(table.sizes["candidate"] for table in tables)])
    source = int(np.searchsorted(starts, rows[0], side="right")) - 1
    return (
        mixed,
        np.split(np.argsort(order)[codes], starts[1:-1]),
        (source, rows[0] - starts[source]),
    )


def _mixed_means(groups: list[xr.Dataset], shares: np.ndarray) -> xr.Dataset:
    """Average each variable over the settings that have it."""
    aligned, mixed = xr.align(*groups, join="outer", copy=False), {}
    for name in dict.fromkeys(name for group in groups for name in group.data_vars):
        have = [at for at, group in enumerate(aligned) if name in group]
        values = np.ma.masked_invalid([aligned[at][name].values for at in have])
        mean = np.ma.filled(np.ma.average(values, 0, shares[have]), np.nan)
        mixed[name] = aligned[have[0]][name].variable.copy(data=mean)
    return xr.Dataset(mixed, {k: v for group in aligned for k, v in group.coords.variables.items()})


def _mixed_draws(groups: list[xr.Dataset], shares: np.ndarray) -> xr.Dataset:
    """Take evenly spaced draws of each setting, in proportion to its probability."""
    counts = np.rint(shares * max(group.sizes["draw"] for group in groups)).astype(int)
    taken = [
        group.isel(draw=np.arange(count) * group.sizes["draw"] // count)
        for group, count in zip(groups, counts, strict=True)
        if count
    ]
    return _stacked(taken, "draw")


def _ensemble_of(part: Groups) -> xr.Dataset:
    table = part.get("ensemble", part["candidates"])
    return table[["probability", "size", "origin", "run_count", *_RUNS]]


def _mixed_ensembles(tables: list[xr.Dataset], shares: np.ndarray) -> xr.Dataset:
    scaled = [
        table.drop_vars(_RUNS).assign(probability=share * table["probability"])
        for table, share in zip(tables, shares, strict=True)
    ]
    runs = [(table["run_label"].values, table["run_length"].values) for table in tables]
    return _with_runs(_stacked(scaled, "candidate"), runs).assign_attrs(
        basis=_weakest_basis(tables)
    )


def _marginals_of(part: Groups, indicators: Any) -> xr.Dataset:
    if "marginals" in part:
        return part["marginals"]
    table = _ensemble_of(part)
    chances = table["probability"].values
    inclusion = sum(
        chance * indicators(np.repeat(*runs))
        for chance, runs in zip(chances, runs_of(table), strict=True)
    )
    sizes = pd.Series(chances).groupby(table["size"].values).sum().rename_axis("size")
    variables = {"inclusion": ("indicator", inclusion), "size_probability": sizes}
    return xr.Dataset(variables, attrs=table.attrs)


def _mixed_marginals(groups: list[xr.Dataset], shares: np.ndarray) -> xr.Dataset:
    aligned = list(xr.align(*groups, join="outer", fill_value=0.0))
    return _mixed_means(aligned, shares).assign_attrs(basis=_weakest_basis(groups))
