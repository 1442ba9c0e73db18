"""Unknown structure as a term of your own PyMC model, under any likelihood.

``pm.sample`` picks each term's step by itself, and gives the rest of the model to NUTS.
`slabwise.diagnostics` reads the draws.
"""

from .models.terms import effects, pieces

__all__ = ["effects", "pieces"]
