"""The first stage of a time-to-event endpoint: the log hazard ratio's posterior, skew and all, without sampling.

As for a binary endpoint, the slopes are integrated by a fixed rule at each of a path of effects.
"""

from functools import lru_cache, partial
from statistics import NormalDist

import numpy as np

from monitor.model.arrays import Array, floats
from monitor.model.marginal import MANY_COEFFICIENTS, Marginal, as_first_stage, integrated, sharpest_bend
from monitor.model.mixtures import FirstStage
from monitor.model.numerics.accuracy import inaccurate
from monitor.model.numerics.cox import climb, integrate_slopes, laplace_path, mean_derivatives, risk_rows
from monitor.model.numerics.quasi_random import sobol_points
from monitor.model.numerics.variational import settled_normals
from monitor.model.working_scale import WorkingData
from monitor.protocol.plan import Protocol

_POSTERIOR = "the posterior of a log hazard ratio"
_LEAST_END_DEPTH = 20.0  # nats. The path ends by Laplace's heights, and the true ones must be negligible there too.
_MOST_LOCAL_SDS = 1e5  # along the path. The mixture needs several components for each.
_EVENTS_PER_SLOPE = 50  # With more, the nearest normal is seldom worth its cost.


def fit_cox(protocol: Protocol, data: WorkingData) -> FirstStage:
    """Equation (2) with Cox's partial likelihood in each subtrial (Cox 1972, JRSS B 34:187), and Efron's rule for ties.

        hazard(t) = h_k(t) exp(z'gamma_k + T theta_k)
        gamma_jk ~ N(0, coefficient_sd^2)    theta_k ~ N(0, effect_sd^2)

    The effect's prior stays in the evidence, since the likelihood of an arm with no events has no finite integral.
    """
    marginals = (_log_posterior(protocol, data.block(k), data.times(k)) for k in range(len(data.evaluable)))
    return as_first_stage(marginals, protocol.model.log_odds_unit)


class Slopes:
    """Laplace's approximation to one comparison's slopes: normal about their mode given the effect.

    gamma | theta ~ N(mode(theta), H^-1), where H is the log posterior's negative Hessian in gamma at that mode.
    """

    def __init__(self, protocol: Protocol, block: Array, time: Array) -> None:
        self._rows = ordered(block, time)
        self._precisions = _precisions(protocol, self._rows)
        self._summit = np.zeros(self._precisions.size)
        climb(self._rows, self._summit, self._summit.size, self._precisions)

    def draw(self, effect: float, rng: np.random.Generator) -> Array:
        """One for each covariate, `block[:, 1:-2]`."""
        count = self._summit.size - 1
        if not count:
            return np.empty(0)
        point = np.append(self._summit[:-1], effect)
        height, root = climb(self._rows, point, count, self._precisions)
        if np.isnan(height):
            raise inaccurate("the posterior of a Cox regression's slopes")
        return floats(point[:-1] + np.linalg.solve(root[:-1, :-1].T, rng.standard_normal(count)))


def ordered(block: Array, time: Array) -> Array:
    """The kernels' rows. One who is censored at the time of an event is still at risk of it."""
    return risk_rows(block, time, np.lexsort((block[:, -1], -time)))


def _precisions(protocol: Protocol, rows: Array) -> Array:
    precisions = np.full(rows.shape[1] - 2, protocol.coefficient_sd**-2.0)
    precisions[-1] = protocol.effect_sd**-2.0
    return precisions


def _log_posterior(protocol: Protocol, block: Array, time: Array) -> Marginal:
    rows = _without_constants(ordered(block, time))
    precisions = _precisions(protocol, rows)
    effects, modes, roots, laplace, local_sd = laplace_path(rows, precisions)
    if not effects.size:
        raise inaccurate(_POSTERIOR)
    if modes.size:
        log_density = _over_slopes(rows, precisions, effects, modes, roots, laplace)
    else:
        log_density = laplace - laplace.max()
    sharpest = sharpest_bend(laplace, local_sd)
    covered = log_density[0] < -_LEAST_END_DEPTH and log_density[-1] < -_LEAST_END_DEPTH
    if not (covered and effects[-1] - effects[0] < _MOST_LOCAL_SDS * sharpest):
        raise inaccurate(_POSTERIOR)
    return effects, log_density, sharpest


def _without_constants(rows: Array) -> Array:
    """A covariate that all at risk share, such as a level that none has, cancels from the partial likelihood."""
    if rows.shape[1] == 3:
        return rows
    varies = (rows != rows[:1]).any(axis=0)
    varies[-3:] = True
    return rows if varies.all() else floats(rows[:, varies])


def _over_slopes(rows: Array, precisions: Array, effects: Array, modes: Array, roots: Array, laplace: Array) -> Array:
    """Integrate about the modes where that is likely to do; otherwise, or failing that, on the nearest normals."""
    integral = partial(integrate_slopes, rows, precisions)
    count = modes.shape[1]
    log_density = None
    if count < MANY_COEFFICIENTS or rows[:, -2].sum() > _EVENTS_PER_SLOPE * count:
        log_density = integrated(integral, effects, modes, roots, laplace)
    if log_density is None:
        frames = settled_normals(partial(_expected_derivatives, rows, precisions, effects), modes, roots)
        log_density = integrated(integral, effects, *frames, laplace)
    if log_density is None:
        raise inaccurate(_POSTERIOR)
    return log_density


def _expected_derivatives(
    rows: Array, precisions: Array, effects: Array, means: Array, covariances: Array
) -> tuple[Array, Array]:
    """E[gradient] and E[negative Hessian] over normal slopes, by fixed points, since risk sets link patients."""
    spread = _normal_points(means.shape[1]) @ np.linalg.cholesky(covariances).transpose(0, 2, 1)
    return mean_derivatives(rows, precisions, effects, floats(means[:, None] + spread))


@lru_cache(maxsize=64)
def _normal_points(dimensions: int) -> Array:
    """Mirrored quasi-random points with exactly the mean and covariance of a standard normal."""
    count = max(32, 2 ** (2 * dimensions).bit_length())
    half = np.vectorize(NormalDist().inv_cdf)(sobol_points(dimensions, count, 0))
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / count), half).T
    return floats(np.concatenate((half, -half)))
