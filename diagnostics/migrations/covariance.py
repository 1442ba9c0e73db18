"""Variable clusterings of format 1."""

import xarray as xr

from ..groups import Groups


def variable_groups(groups: Groups) -> Groups:
    """Add what is new, and mark the draws of the sampler that kept to a fit's candidates."""
    data = groups["constant_data"]
    data["spread"] = xr.ones_like(data["scale"])
    if "is_candidate" not in groups.get("sample_stats", ["is_candidate"]):
        basis = "variational_draws" if data["beta"].item() else "candidate_draws"
        groups["posterior"] = groups["posterior"].assign_attrs(basis=basis)
    if "misfit_probability" in (estimates := groups.get("estimates", xr.Dataset())):
        # Only that of the best partition was kept.
        rivals = 1 - estimates["form_probability"].sel(form_name="thesis").item()
        estimates["overall_misfit_probability"] = rivals * estimates["misfit_probability"]
    return groups
