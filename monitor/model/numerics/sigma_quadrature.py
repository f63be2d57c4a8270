"""Kernels that integrate the residual SD out of a regression with separate coefficients."""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.compiled import inlined, kernel

_DEEPEST = 700.0  # nats: as far below the peak as a double reaches
_MOST_NODES = 200_000
_STEPS_BELOW = 8  # before the lowest possible mode; the density falls doubly exponentially there
# A component this many times the narrowest's variance, and this many nats down, is too flat and faint to matter.
_FLAT_VARIANCE = 1e7
_FLAT_DEPTH = 30
_SAFE_PRODUCT = 1e100  # Between this and its inverse, a product has room for another factor.


@inlined
def _given_sigma(
    log_sigma: float, factor: Array, rotated: Array, prior_variance: Array, exponent: float, rate: float
) -> tuple[float, float, float]:
    """The log weight of one sigma under a flat prior on the effect, and the effect's mean and variance given it.

    This is generalised least squares of the outcome on treatment, with the covariance sigma^2 I + coefficient_sd^2 Z Z'
    that integrating out the coefficients of the intercept and covariates Z leaves.
    """
    last = factor.shape[0] - 1
    noise = np.exp(2 * log_sigma)
    treatment = factor[last - 1, last - 1]
    outcome = factor[last - 1, last]
    precision = treatment**2 / noise
    pull = treatment * outcome / noise
    log_determinant = 0.0
    product = 1.0  # One logarithm serves many factors.
    for j in range(prior_variance.size):
        precision += rotated[j, 0] ** 2 / (noise + prior_variance[j])
        pull += rotated[j, 0] * rotated[j, 1] / (noise + prior_variance[j])
        product *= noise + prior_variance[j]
        if not 1 / _SAFE_PRODUCT < product < _SAFE_PRODUCT:
            log_determinant += np.log(product)
            product = 1.0
    mean = pull / precision
    squares = (factor[last, last] ** 2 + (outcome - mean * treatment) ** 2 + 2 * rate) / noise
    for j in range(prior_variance.size):
        squares += (rotated[j, 1] - mean * rotated[j, 0]) ** 2 / (noise + prior_variance[j])
    return -exponent * log_sigma - 0.5 * (log_determinant + np.log(product * precision) + squares), mean, 1 / precision


@kernel
def likelihood_components(
    factors: Array, rotated: Array, prior_variance: Array, patients: Array, effect_sd: float, shape: float, rate: float
) -> Array:
    """`_given_sigma` at trapezoid nodes in log sigma, as (log weight, mean, variance); empty if they never end.

    Nodes run from below the lowest possible mode to far above the highest. The far end is kept because in a conflict
    a subtrial may explain its disagreement by a large sigma.
    """
    subtrials = factors.shape[0]
    last = factors.shape[1] - 1
    nodes = np.empty((3, subtrials, 64))
    used = np.zeros(subtrials, np.int64)
    for k in range(subtrials):
        freedom = patients[k] + 2 * shape
        exponent = freedom - prior_variance.shape[1]
        # The posterior SD of log sigma is about 1 / sqrt(2 freedom), and the rule needs steps of about that.
        step = 1 / np.sqrt(1.4 * freedom + 12)
        total = 2 * rate
        for j in range(last + 1):
            total += factors[k, j, last] ** 2
        log_sigma = 0.5 * np.log((factors[k, last, last] ** 2 + 2 * rate) / freedom) - _STEPS_BELOW * step
        past_every_mode = 0.5 * np.log(total / max(1.0, exponent - 1))
        peak = posterior_peak = -np.inf
        narrowest = np.inf
        factor = factors[k]
        own_rotated = rotated[k]
        own_variance = prior_variance[k]
        for _ in range(_MOST_NODES):
            weight, mean, variance = _given_sigma(log_sigma, factor, own_rotated, own_variance, exponent, rate)
            posterior_weight = weight - 0.5 * mean**2 / (variance + effect_sd**2)
            peak = max(peak, weight)
            posterior_peak = max(posterior_peak, posterior_weight)
            narrowest = min(narrowest, variance)
            depth = min(peak - weight, posterior_peak - posterior_weight)
            if depth < _DEEPEST:
                if used[k] == nodes.shape[2]:  # Full, so double the room.
                    nodes = np.concatenate((nodes, nodes), axis=2)
                nodes[0, k, used[k]] = weight
                nodes[1, k, used[k]] = mean
                nodes[2, k, used[k]] = variance
                used[k] += 1
            flat = variance > _FLAT_VARIANCE * max(1.0, narrowest)
            if log_sigma > past_every_mode and (depth > _DEEPEST or (depth > _FLAT_DEPTH and flat)):
                break
            log_sigma += step
        else:
            return np.empty((3, 0, 0))
    longest = 0
    for k in range(subtrials):
        longest = max(longest, used[k])
        for j in range(used[k], nodes.shape[2]):
            nodes[0, k, j] = -np.inf
            nodes[1, k, j] = 0.0
            nodes[2, k, j] = 1.0
    return nodes[:, :, :longest].copy()
