"""Take the forms of a variable clustering from its PyMC model."""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from ...models.group_forms import FACTORS, FORMS, INDEPENDENT, THESIS
from ..core.model_reader import ModelReader
from ..core.switches import Switches
from .forms import FactorForm, Form, IndependentForm, ThesisForm
from .misfit import LooseProblem
from .newton import newton_mode
from .problem import Blocks, Mode, ScatterProblem
from .reading import has_rivals, read_model
from .solver import Scorer


def read_forms(
    reader: ModelReader, find_mode: Callable[[ScatterProblem, Blocks], Mode] = newton_mode
) -> list[Form]:
    """Return the forms that the model's prior allows, the thesis's first."""
    scorer = Scorer(*read_model(reader), find_mode)
    switches, log_priors = Switches(reader), np.full((len(FORMS), 2), -np.inf)
    for setting in switches.everything():
        log_priors[setting["form"], setting["misfit"]] = switches.log_prior(setting)
    by_form = logsumexp(log_priors, axis=1)
    forms: list[Form] = [ThesisForm(scorer, by_form[THESIS])]
    if has_rivals(reader):
        data = LooseProblem(scorer.problem, logsumexp(log_priors, axis=0))
        scales = reader.positive("block_scales")
        forms.append(FactorForm(scorer, by_form[FACTORS], data))
        forms.append(IndependentForm(scorer, by_form[INDEPENDENT], data, scales))
    return [form for form in forms if np.isfinite(form.log_prior)]
