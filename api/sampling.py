"""``pm.sample`` with the package's starting points and its convergence checks."""

import math
from typing import Any

import pymc as pm
import pytensor

from .diagnostics import check
from .fitting import warn_of_gross
from .inference.core.model_reader import ModelReader
from .inference.families import FAMILIES
from .models.inputs.messages import warn
from .models.inputs.options import check_count
from .recording import NEEDS_WHOLE_TRACE, InterruptWatch, KeptDraws, recording_flags

_MOST_BYTES = 500e6
_TUNE, _CHAINS = 500, 4


def sample(
    model: pm.Model | None = None,
    draws: int = 1000,
    *,
    tune: int | None = _TUNE,
    chains: int | None = _CHAINS,
    random_seed: Any = None,
    progressbar: bool = True,
    thin: int | None = None,
    **kwargs: Any,
) -> Any:
    """Draw from the posterior, from dispersed starts, and warn if the chains or the model fail.

    Parameters
    ----------
    model : pymc.Model, optional
        From a builder in `slabwise.models`. The default is the model in context.
    draws : int, default 1000
        How many draws each chain makes after tuning.
    tune : int, default 500
        How many it makes first, and discards. None gives the default.
    chains : int, default 4
        The number of independent chains. None gives the default.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same draws.
    progressbar : bool, default True
        Show the chains' progress.
    thin : int, optional
        Keep one draw in this many. By default all are kept, unless they would take more than
        500 MB. Then a warning says how many are.
    **kwargs
        For ``pymc.sample``, such as ``cores`` or ``var_names``. With ``initvals``, the chains start
        there.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        Read it with `slabwise.diagnostics`, or with ArviZ.

    See Also
    --------
    fit : The best structures, without sampling.
    slabwise.diagnostics.check : Whether the chains converged, and the model suits the data.

    Examples
    --------
    >>> import slabwise as sw
    >>> model = sw.models.change_points(sw.load_example("nile")["flow"])
    >>> draws = sw.sample(model, chains=2, random_seed=1, progressbar=False)
    >>> sw.diagnostics.model_probabilities(draws).structure[0]
    'change at 1899'
    """
    reader = ModelReader(model)
    tune, chains = _TUNE if tune is None else tune, _CHAINS if chains is None else chains
    flags, is_own_step = {}, kwargs.get("step") is None
    keeps_less = is_own_step and not NEEDS_WHOLE_TRACE & set(kwargs)
    if is_own_step:
        thin = _thinning(reader, thin, draws, chains * (draws + tune))
        draws, tune = -(-draws // thin), -(-tune // thin)
        flags = recording_flags(reader.model, chains * draws)
        is_dispersed = kwargs.get("initvals") is None
        kwargs["step"] = FAMILIES[reader.stamp].step(
            model=reader.model, dispersed=is_dispersed, thin=thin
        )
        kwargs["callback"] = InterruptWatch(kwargs["step"], tune + draws, kwargs.get("callback"))
    has_checks = kwargs.setdefault("compute_convergence_checks", False)
    trace, is_converted = None, kwargs.get("return_inferencedata", True)
    with pytensor.config.change_flags(**flags):
        if keeps_less:
            kwargs["trace"] = trace = KeptDraws(model=reader.model)
            if is_converted and not has_checks:
                trace.hold_back()
        result = pm.sample(
            draws,
            tune=tune,
            chains=chains,
            random_seed=random_seed,
            progressbar=progressbar,
            model=reader.model,
            **kwargs,
        )
    if not is_converted:
        return result
    if trace is not None:
        trace.hand_over(result)
    try:
        verdict = check(result)
    except (KeyError, ValueError):
        if kwargs.get("var_names") is None:
            raise
        warn("These draws were not checked, because var_names leaves out what the check needs.")
        return result
    if not verdict.converged:
        warn("\n".join(verdict.messages[: len(verdict.messages) - len(verdict.misfits)]))
    warn_of_gross(verdict.misfits)
    return result


def _thinning(reader: ModelReader, thin: int | None, draws: int, n_stored: int) -> int:
    if thin is not None:
        return check_count("thin", thin)
    size = n_stored * reader.bytes_per_draw()
    thin = max(math.ceil(size / _MOST_BYTES), 1)
    if thin > 1:
        warn(
            f"All the draws would take {size / 1e9:.1f} GB, so each chain keeps one in {thin}: "
            f"{-(-draws // thin)} of {draws}. Pass thin=1 to keep them all."
        )
    return thin
