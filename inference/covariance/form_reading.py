"""Take the forms of a variable clustering from its PyMC model."""

from collections.abc import Callable

import numpy as np

from ...models.group_forms import FACTORS, FORMS, INDEPENDENT, MISFIT_STEPS, THESIS
from ..core.model_reader import ModelReader
from .forms import FactorForm, Form, IndependentForm, ThesisForm
from .misfit import LooseProblem
from .newton import newton_mode
from .problem import Blocks, Mode, ScatterProblem
from .reading import read_model
from .solver import Scorer


def read_forms(
    reader: ModelReader, find_mode: Callable[[ScatterProblem, Blocks], Mode] = newton_mode
) -> list[Form]:
    """Return the forms that the model's prior allows, the thesis's first."""
    scorer = Scorer(*read_model(reader), find_mode)
    if not reader.is_data("form_prior"):
        return [ThesisForm(scorer, 0.0)]
    prior = reader.chances("form_prior", len(FORMS))
    log_prior = np.log(prior, out=np.zeros(len(prior)), where=prior > 0)
    data = LooseProblem(scorer.problem, reader.chances("misfit_prior", MISFIT_STEPS + 1))
    forms = [
        ThesisForm(scorer, log_prior[THESIS]),
        FactorForm(scorer, log_prior[FACTORS], data),
        IndependentForm(scorer, log_prior[INDEPENDENT], data, reader.positive("block_scales")),
    ]
    return [form for form in forms if prior[form.index] > 0]
