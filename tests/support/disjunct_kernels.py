"""Small disjunct regressions, and kernels for them: the real one, and two broken on purpose."""

import numpy as np

from slabwise.inference.structures.subset.disjunct.blocks import update_blocks
from slabwise.inference.structures.subset.disjunct.chain import state_at, sweep
from slabwise.inference.structures.subset.disjunct.gibbs import update_variances
from slabwise.inference.structures.subset.disjunct.problem import DisjunctProblem, Prior
from slabwise.inference.structures.subset.disjunct.shortlist import make_shortlist

from . import disjunct_oracle as oracle

# Rows, predictors, members and δ. The wide one has a unlisted, and the large one spare partners.
DESIGNS = {
    "tall": (6, 4, 4, 0.8),
    "point mass": (6, 4, 3, 0.0),
    "wide": (3, 9, 3, 0.8),
    "large": (4, 18, 18, 0.3),
}


def whole(problem, shortlist, state, rng):
    sweep(problem, shortlist, state, 1, rng)


def forgets_truncation(problem, shortlist, state, rng):
    """The slab's variance gets the conjugate update, which is right only at δ = 0."""
    whole(problem, shortlist, state, rng)
    update_variances(problem._replace(prior=problem.prior._replace(delta=0.0)), state, rng)


def overrates_the_data(problem, shortlist, state, rng):
    products = 2 * shortlist.column_products
    update_blocks(problem, shortlist._replace(column_products=products), state, rng)


def design_of(name, rng):
    n, d, n_members, delta = DESIGNS[name]
    columns = 0.6 * rng.normal(size=n) + 0.4 * rng.normal(size=(d, n))
    prior = Prior(delta, 0.6 * delta, 6.0, 6.0, 6.0, 9.0)
    problem = DisjunctProblem(columns, np.zeros(n), (columns**2).sum(axis=1), n, prior)
    shortlist = make_shortlist(problem, np.arange(n_members), rng.random(d), 1.0)
    assert bool(len(shortlist.unlisted)) == (name == "wide")
    return problem, shortlist


def states_from_prior(problem, count, rng):
    delta, spike, *rest = problem.prior
    draws = oracle.draw_prior(rng, count, len(problem.norms), delta, spike, rest[:2], rest[2:])
    return [state_at(problem, *draw) for draw in zip(*draws, strict=True)]


def with_new_data(problem, state, rng):
    state.residual[:] = rng.normal(0, np.sqrt(state.variances[0]), problem.n_rows)
    return problem._replace(response=state.effects @ problem.columns + state.residual)
