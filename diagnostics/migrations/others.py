"""Variable clusterings of format 1."""

import numpy as np
import xarray as xr

from ..migration import Groups


def one_form(groups: Groups) -> Groups:
    """Add ``spread``, and mark the draws of the sampler that kept to a fit's candidates."""
    data = groups["constant_data"]
    data["spread"] = xr.ones_like(data["scale"])
    if "is_candidate" not in groups.get("sample_stats", ["is_candidate"]):
        basis = "variational_draws" if data["beta"].item() else "candidate_draws"
        groups["posterior"] = groups["posterior"].assign_attrs(basis=basis)
    return groups


def rival_forms(groups: Groups) -> Groups:
    """Restate the form and the misfit as switches."""
    groups = one_form(groups)
    data = groups["constant_data"]
    off = data["misfit_prior"].values[0]
    groups["constant_data"] = data.drop_vars(["form_prior", "misfit_prior"]).assign(
        form_switch_prior=("form_switch_choice", data["form_prior"].values),
        misfit_switch_prior=("misfit_switch_choice", [off, 1 - off]),
    )
    if "estimates" in groups:
        estimates = groups["estimates"]
        on = float(estimates.get("misfit_probability", 0.0))
        chances = np.outer(estimates["form_probability"], [1 - on, on])
        form, misfit = np.indices(chances.shape)
        columns = {"probability": chances, "log_evidence": np.nan * chances}
        columns |= {"form": form, "misfit": misfit}
        groups["switches"] = xr.Dataset({k: ("setting", v.ravel()) for k, v in columns.items()})
    if "posterior" in groups:
        drawn = groups["posterior"]
        if "misfit_step" in drawn:
            step = drawn["misfit_step"]
            drawn = drawn.drop_vars("misfit_step").assign(
                misfit_switch=step.clip(max=1), misfit_level=step.clip(min=1)
            )
        groups["posterior"] = drawn.rename({"form": "form_switch"} if "form" in drawn else {})
    return groups
