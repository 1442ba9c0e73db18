"""How observations may lie about their mean. A likelihood with a link is a file and a line here."""

from .base import Family, Likelihood
from .bernoulli import Bernoulli as Bernoulli
from .gamma import Gamma as Gamma
from .negative_binomial import NegativeBinomial as NegativeBinomial
from .ordinal import Ordinal
from .poisson import Poisson as Poisson
from .survival import Survival

#: The exponential families, which every structure takes, by the keyword ``likelihood``.
WITH_LINK: dict[str, type[Family]] = {each.name: each for each in Family.__subclasses__()}
#: With the transformation models, which have no variance function.
EVERY_LINK: dict[str, type[Likelihood]] = {**WITH_LINK, "ordinal": Ordinal, "survival": Survival}
