"""How observations may lie about their mean. A likelihood with a link is a file and a line here."""

from .base import Likelihood
from .bernoulli import Bernoulli as Bernoulli
from .gamma import Gamma as Gamma
from .negative_binomial import NegativeBinomial as NegativeBinomial
from .poisson import Poisson as Poisson

#: The likelihoods with a link, by the value of the keyword ``likelihood``.
WITH_LINK: dict[str, type[Likelihood]] = {each.name: each for each in Likelihood.__subclasses__()}
