"""Kernels for mixtures of normals, given as log weights, means and variances with one mixture a row."""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.compiled import fast_exp, kernel

LOG_SQRT_2PI = 0.9189385332046727
_OUTLINE_DEPTH = 15.0  # nats below the peak at which a tail is taken to end


@kernel
def normalised(log_weight: Array) -> Array:
    """`log_weight - logsumexp(log_weight, axis=1, keepdims=True)`, so that each row's weights sum to one."""
    result = np.empty_like(log_weight)
    for k in range(log_weight.shape[0]):
        top = -np.inf
        total = 0.0
        for value in log_weight[k]:
            top = max(top, value)
        for value in log_weight[k]:
            total += np.exp(value - top)
        shift = top + np.log(total)
        for j in range(log_weight.shape[1]):
            result[k, j] = log_weight[k, j] - shift
    return result


@kernel
def _position(ascending: Array, value: float) -> int:
    """`np.searchsorted(ascending, value)`, with no branch to mispredict."""
    first = 0
    size = ascending.size
    while size > 0:
        half = size // 2
        first += (size - half) * (ascending[first + half] < value)
        size = half
    return first


@kernel
def mixture_density(log_weight: Array, mean: Array, variance: Array, at: Array, depth: float) -> Array:
    """For each row, `sum(weight[j] * norm.pdf(at, mean[j], sqrt(variance[j])))` over the components j.

    `at` is in ascending order, so each component visits only the points where it is within `depth` nats of mattering.
    """
    density = np.zeros((log_weight.shape[0], at.size))
    for k in range(log_weight.shape[0]):
        for j in range(log_weight.shape[1]):
            if log_weight[k, j] > -depth:
                centre = mean[k, j]
                half_precision = 0.5 / variance[k, j]
                reach = np.sqrt((depth + log_weight[k, j]) / half_precision)
                height = np.exp(log_weight[k, j] - LOG_SQRT_2PI) / np.sqrt(variance[k, j])
                first = _position(at, centre - reach)
                beyond = _position(at, centre + reach)
                points = at[first:beyond]
                row = density[k, first:beyond]
                for i in range(points.size):
                    row[i] += height * fast_exp(-half_precision * (points[i] - centre) ** 2)
    return density


@kernel
def mixture_outline(log_weight: Array, mean: Array, variance: Array) -> Array:
    """Each mixture's centre, width, and the low and high ends of its tails.

    centre = np.average(mean, weights=weight / variance)
    width = min(the root mean square about the centre, 1 / (sqrt(2 pi) * the density at the centre))
    """
    outline = np.empty((4, log_weight.shape[0]))
    for k in range(log_weight.shape[0]):
        precision = 0.0
        centre = 0.0
        for j in range(log_weight.shape[1]):
            share = np.exp(log_weight[k, j]) / variance[k, j]
            precision += share
            centre += share * mean[k, j]
        centre /= precision
        height = 0.0
        spread = 0.0
        for j in range(log_weight.shape[1]):
            gap = (mean[k, j] - centre) ** 2
            height += np.exp(log_weight[k, j] - 0.5 * gap / variance[k, j]) / np.sqrt(variance[k, j])
            spread += np.exp(log_weight[k, j]) * (gap + variance[k, j])
        width = min(np.sqrt(spread), 1 / height)
        low = centre - width
        high = centre + width
        for j in range(log_weight.shape[1]):
            # A wide component counts for more than its weight, as it does in the variance.
            depth = _OUTLINE_DEPTH + log_weight[k, j] + np.log(1 + variance[k, j] / spread)
            if depth > 0:
                reach = np.sqrt(2 * depth * variance[k, j])
                low = min(low, mean[k, j] - reach)
                high = max(high, mean[k, j] + reach)
        outline[0, k] = centre
        outline[1, k] = width
        outline[2, k] = low
        outline[3, k] = high
    return outline
