"""The posterior mode (eq. 2.4) by the thesis's three-block ADMM."""

import numpy as np

from .problem import Blocks, Mode, ScatterProblem, basic_mode

_MAX_ITERATIONS = 50_000
_TOLERANCE = 1e-9
# The thesis's schedule: the penalty starts at 1, and grows by a tenth every 100 iterations.
_GROWTH, _GROWTH_PERIOD = 1.1, 100


def admm_mode(problem: ScatterProblem, blocks: Blocks) -> Mode:
    """Minimise eq. 2.4 under the constraint Z = X + βX_ε, for a positive β."""
    n, beta, identity = problem.n, problem.beta, np.eye(problem.d)
    X, noise = basic_mode(problem, blocks)[:2]
    Z, multiplier, penalty = X + beta * noise, np.zeros_like(X), 1.0
    for iteration in range(1, _MAX_ITERATIONS + 1):
        pull = penalty * (Z - beta * noise) - multiplier - identity
        for stack in blocks.stacks:
            X[stack] = _log_det_prox(pull[stack], penalty, blocks.weights[stack[0].flat[0]])
        before = beta * noise, Z
        pull = beta * (penalty * (Z - X) - multiplier) - identity
        noise = _log_det_prox(pull, penalty * beta**2, problem.noise_weight)
        Z = _log_det_prox(penalty * (X + beta * noise) + multiplier - problem.scatter, penalty, n)
        violation = X + beta * noise - Z
        multiplier += penalty * violation

        primal = np.linalg.norm(violation) / np.linalg.norm(Z)
        change = np.linalg.norm(beta * noise - before[0]) + np.linalg.norm(Z - before[1])
        dual = penalty * change / np.linalg.norm(multiplier + identity)
        if max(primal, dual) < _TOLERANCE:
            return Mode(X, noise, iteration, True)
        # A larger penalty helps the constraint, and slows everything else.
        if iteration % _GROWTH_PERIOD == 0 and primal > dual / 100:
            penalty *= _GROWTH
    return Mode(X, noise, _MAX_ITERATIONS, False)


def _log_det_prox(pull: np.ndarray, penalty: float, weight: float) -> np.ndarray:
    """Solve penalty·V - weight·V⁻¹ = pull for a positive definite V (eq. 2.5)."""
    values, vectors = np.linalg.eigh(pull)
    larger = (np.abs(values) + np.sqrt(values**2 + 4 * penalty * weight)) / 2
    roots = np.where(values > 0, larger / penalty, weight / larger)
    factor = vectors * np.sqrt(roots)[..., None, :]
    return factor @ factor.mT
