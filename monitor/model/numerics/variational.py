"""The normal nearest to a regression's posterior, as the frame in which to integrate that posterior.

Where a level of a factor has no events, its coefficient's posterior is a cliff on one side and the prior on the other.
The mode is then at the cliff's edge, far from most of the mass, and a rule centred there needs many more nodes.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import hermite_e

from monitor.model.arrays import Array, floats
from monitor.model.numerics.compiled import exp_or_zero, kernel

_NODES, _WEIGHTS = (floats(values) for values in hermite_e.hermegauss(16))
_CHANCES = _WEIGHTS / _WEIGHTS.sum()
# The integral is right in any frame, so a fixed number of rounds will do; that also keeps it smooth in the effect.
_ROUNDS = 12
# Shares of a whole update. Whole ones overshoot, and can swing for ever.
_PRECISION_STEP = 0.5
_MEAN_STEP = 0.7
_LONGEST_STEP = 3.0  # in SDs. A longer one may leap over a cliff.
_SETTLED = 1.0  # in SDs: the most that the last whole update may be


def nearest_normals(
    groups: Array, effects: Array, modes: Array, roots: Array, coefficient_sd: float
) -> tuple[Array, Array]:
    """`settled_normals` for a logistic regression."""
    return settled_normals(
        lambda means, covariances: expected_derivatives(groups, effects, means, covariances, coefficient_sd),
        modes,
        roots,
    )


def settled_normals(
    expected: Callable[[Array, Array], tuple[Array, Array]], modes: Array, roots: Array
) -> tuple[Array, Array]:
    """At each effect, the mean of the other coefficients and the Cholesky of their precision, starting from Laplace's.

    The normal q that minimises KL(q || posterior) has, by Opper and Archambeau (2009, Neural Computation 21:786),

        E_q[gradient of the log posterior] = 0        precision = E_q[its negative Hessian]

    `expected` gives both from the means and covariances. If the search does not settle, Laplace's are returned.
    """
    means = modes
    precisions = roots @ roots.transpose(0, 2, 1)
    covariances = floats(np.linalg.inv(precisions))
    for _ in range(_ROUNDS):
        gradients, curvatures = expected(means, covariances)
        precisions += _PRECISION_STEP * (curvatures - precisions)
        covariances = floats(np.linalg.inv(precisions))
        steps = np.einsum("ejk,ek->ej", covariances, gradients)
        lengths = np.sqrt(abs((steps * gradients).sum(axis=1, keepdims=True)))
        means = means + _MEAN_STEP * steps / np.maximum(1, lengths / _LONGEST_STEP)
    if not lengths.max() < _SETTLED:  # One stray frame could pass unseen, since rules are tried at only a few effects.
        return modes, roots
    return means, floats(np.linalg.cholesky(precisions))


@kernel
def expected_derivatives(
    groups: Array, effects: Array, means: Array, covariances: Array, coefficient_sd: float
) -> tuple[Array, Array]:
    """At each effect, the log posterior's gradient and negative Hessian, averaged over normal coefficients:

        Z' (events - patients * E[risk]) - mean / coefficient_sd^2
        Z' diag(patients * E[risk * (1 - risk)]) Z + I / coefficient_sd^2

    A group's log odds are N(z'mean + T effect, z' covariance z), so each expectation is a Gauss-Hermite sum.
    """
    q = means.shape[1]
    gradients = np.empty((effects.size, q))
    curvatures = np.zeros((effects.size, q, q))
    z = np.empty(q)
    for e in range(effects.size):
        for j in range(q):
            gradients[e, j] = -means[e, j] / coefficient_sd**2
            curvatures[e, j, j] = coefficient_sd**-2
        for i in range(groups.shape[1]):
            centre = groups[q, i] * effects[e]
            for j in range(q):
                z[j] = groups[j, i]
                centre += z[j] * means[e, j]
            variance = 0.0
            for j in range(q):
                for other in range(q):
                    variance += z[j] * covariances[e, j, other] * z[other]
            sd = np.sqrt(max(0.0, variance))
            risk = slope = 0.0
            for n in range(_NODES.size):
                log_odds = centre + sd * _NODES[n]
                likelier = 1 / (1 + exp_or_zero(-abs(log_odds)))
                risk += _CHANCES[n] * (likelier if log_odds > 0 else 1 - likelier)
                slope += _CHANCES[n] * likelier * (1 - likelier)
            residual = groups[q + 2, i] - groups[q + 1, i] * risk
            information = groups[q + 1, i] * slope
            for j in range(q):
                gradients[e, j] += z[j] * residual
                for other in range(q):
                    curvatures[e, j, other] += z[j] * information * z[other]
    return gradients, curvatures
