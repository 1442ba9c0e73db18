"""Refuse draws from a method that cannot move a structure."""

import xarray as xr

# Each of the package's step methods reports one of these statistics.
_OWN_STATISTICS = {"log_prior", "penalty", "structure_changes"}


def require_own_step(groups: dict[str, xr.Dataset]) -> None:
    """Raise if the result shows that none of the package's step methods made it."""
    if "optimizer_result" in groups:
        raise ValueError("pm.find_MAP cannot search among structures. Use slabwise.fit.")
    statistics = groups.get("sample_stats")
    if statistics and not _OWN_STATISTICS & set(statistics):
        raise ValueError(
            "These draws come from pm.sample_smc or from a step method that was forced, such as "
            "NUTS. Those cannot move among structures, so the draws are not of the posterior. Use "
            "pm.sample, and let it choose the steps."
        )
