"""``pm.sample`` with the package's starting points and its convergence checks."""

from typing import Any

import pymc as pm

from .diagnostics import check
from .inference.model_reader import ModelReader
from .inference.steps import step_for
from .models.inputs.messages import warn


def sample(
    model: pm.Model | None = None,
    draws: int = 1000,
    *,
    tune: int = 500,
    chains: int = 4,
    random_seed: Any = None,
    progressbar: bool = True,
    **kwargs: Any,
) -> Any:
    """Draw from the posterior, from dispersed starts, and warn if the chains disagree.

    Parameters
    ----------
    model : pymc.Model, optional
        From a builder in `slabwise.models`. The default is the model in context.
    draws, tune, chains, random_seed, progressbar, **kwargs
        As in ``pymc.sample``. With ``initvals``, the chains start there.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree

    Examples
    --------
    >>> import slabwise as sw
    >>> model = sw.models.change_points(sw.load_example("nile")["flow"])
    >>> draws = sw.sample(model, 300, chains=2, random_seed=1, progressbar=False)  # doctest: +SKIP
    >>> sw.diagnostics.model_probabilities(draws).structure[0]  # doctest: +SKIP
    'change at 1899'
    """
    reader = ModelReader(model)
    if "step" not in kwargs:
        is_dispersed = kwargs.get("initvals") is None
        kwargs["step"] = step_for(reader.builder)(model=reader.model, dispersed=is_dispersed)
    kwargs.setdefault("compute_convergence_checks", False)
    result = pm.sample(
        draws,
        tune=tune,
        chains=chains,
        random_seed=random_seed,
        progressbar=progressbar,
        model=reader.model,
        **kwargs,
    )
    verdict = check(result)
    if not verdict.ok:
        warn(str(verdict))
    return result
