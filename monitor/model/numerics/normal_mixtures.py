"""Kernels for mixtures of normals, given as log weights, means and variances with one mixture a row."""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.compiled import exp_or_zero, fast_exp, in_whole_blocks, inlined, kernel

LOG_SQRT_2PI = 0.9189385332046727
_OUTLINE_DEPTH = 15.0  # nats below the peak at which a tail is taken to end
_UNEVENNESS = 1e-9  # in steps: how far rounding may have moved a mean of an even mixture


@kernel
def normalised(log_weight: Array) -> Array:
    """`log_weight - logsumexp(log_weight, axis=1, keepdims=True)`, so that each row's weights sum to one."""
    result = np.empty_like(log_weight)
    for k in range(log_weight.shape[0]):
        top = -np.inf
        total = 0.0
        for value in log_weight[k]:
            top = max(top, value)
        for j in range(log_weight.shape[1]):
            total += exp_or_zero(log_weight[k, j] - top)
        shift = top + np.log(total)
        for j in range(log_weight.shape[1]):
            result[k, j] = log_weight[k, j] - shift
    return result


@kernel
def _between(ascending: Array, low: float, high: float) -> tuple[int, int]:
    """`np.searchsorted(ascending, [low, high])`, with no branch to mispredict, and the two searches side by side."""
    first = beyond = 0
    size = ascending.size
    while size > 0:
        half = size // 2
        first += (size - half) * (ascending[np.uintp(first + half)] < low)
        beyond += (size - half) * (ascending[np.uintp(beyond + half)] < high)
        size = half
    return first, beyond


@kernel
def even_spacings(log_weight: Array, mean: Array, variance: Array) -> Array:
    """`np.diff(mean)` for each row that is even, and zero for the others. Padding at the end does not count.

    An even mixture's components have one variance, and means in equal steps of a half to one SD. Deconvolution gives
    such mixtures, and sums over their components are polynomials, which need no exponential for each term.
    """
    spacings = np.zeros(log_weight.shape[0])
    for k in range(log_weight.shape[0]):
        last = log_weight.shape[1] - 1
        while last > 0 and log_weight[k, last] == -np.inf:
            last -= 1
        spacing = (mean[k, last] - mean[k, 0]) / max(last, 1)
        sd = np.sqrt(variance[k, 0])
        even = 0.5 * sd <= spacing <= sd
        for j in range(last + 1):
            even &= variance[k, j] == variance[k, 0]
            even &= abs(mean[k, j] - mean[k, 0] - j * spacing) <= _UNEVENNESS * spacing
        if even:
            spacings[k] = spacing
    return spacings


@inlined
def _fill_even_density(
    density: Array, log_weight: Array, first_mean: float, variance: float, spacing: float, at: Array, depth: float
) -> None:
    """One row of `mixture_density`, for an even mixture.

    For a point u steps past its nearest component, and with c = spacing^2 / (2 variance), the component g steps on has

        exp(-c (u - g)^2) = exp(-c u^2) * exp(-c g^2) * exp(2 c u)^g
    """
    c = 0.5 * spacing**2 / variance
    reach = int(np.sqrt(depth / c) + 0.5)
    taps = np.empty(reach + 1)
    for g in range(reach + 1):
        taps[g] = np.exp(-c * g**2 - LOG_SQRT_2PI) / np.sqrt(variance)
    # Zeros at both ends spare the sums any test of their bounds.
    padded = np.zeros(log_weight.size + 4 * reach)
    weights = padded[2 * reach :]
    for j in range(log_weight.size):
        weights[j] = exp_or_zero(log_weight[j]) if log_weight[j] > -depth else 0.0
    nearest = np.empty(at.size)
    ratios = np.empty(at.size)
    for i in range(at.size):
        steps = (at[i] - first_mean) / spacing
        nearest[i] = np.rint(steps)
        u = steps - nearest[i]
        ratios[i] = fast_exp(2 * c * u)
        density[i] = fast_exp(-c * u * u)
    for i in range(at.size):
        if not -reach <= nearest[i] < log_weight.size + reach:
            density[i] = 0.0
            continue
        middle = int(nearest[i]) + 2 * reach
        inverse = 1 / ratios[i]
        after = before = 0.0
        for g in range(reach, 0, -1):  # Horner's rule. Unsigned indices need no test for counting from the end.
            after = after * ratios[i] + taps[np.uintp(g)] * padded[np.uintp(middle + g)]
            before = before * inverse + taps[np.uintp(g)] * padded[np.uintp(middle - g)]
        density[i] *= before * inverse + taps[0] * padded[middle] + after * ratios[i]


@kernel
def mixture_density(log_weight: Array, mean: Array, variance: Array, spacings: Array, at: Array, depth: float) -> Array:
    """For each row, `sum(weight[j] * norm.pdf(at, mean[j], sqrt(variance[j])))` over the components j.

    `at` is in ascending order, so each component visits only the points where it is within `depth` nats of mattering.
    """
    density = np.empty((log_weight.shape[0], at.size))
    # With room for a last block to run past the end.
    padded_at = np.zeros(at.size + in_whole_blocks(1))
    for i in range(at.size):
        padded_at[i] = at[i]
    for k in range(log_weight.shape[0]):
        if spacings[k]:
            _fill_even_density(density[k], log_weight[k], mean[k, 0], variance[k, 0], spacings[k], at, depth)
            continue
        sums = np.zeros(padded_at.size)
        for j in range(log_weight.shape[1]):
            if log_weight[k, j] > -depth:
                centre = mean[k, j]
                half_precision = 0.5 / variance[k, j]
                reach = np.sqrt((depth + log_weight[k, j]) / half_precision)
                scale = np.sqrt(half_precision / np.pi)
                first, beyond = _between(at, centre - reach, centre + reach)
                count = beyond - first
                own_log_weight = log_weight[k, j]
                for i in range(in_whole_blocks(count)):
                    point = np.uintp(first + i)
                    term = scale * fast_exp(own_log_weight - half_precision * (padded_at[point] - centre) ** 2)
                    sums[point] += term if i < count else 0.0
        for i in range(at.size):
            density[k, i] = sums[i]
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
            share = exp_or_zero(log_weight[k, j]) / variance[k, j]
            precision += share
            centre += share * mean[k, j]
        centre /= precision
        height = 0.0
        spread = 0.0
        for j in range(log_weight.shape[1]):
            gap = (mean[k, j] - centre) ** 2
            height += exp_or_zero(log_weight[k, j] - 0.5 * gap / variance[k, j]) / np.sqrt(variance[k, j])
            spread += exp_or_zero(log_weight[k, j]) * (gap + variance[k, j])
        width = min(np.sqrt(spread), 1 / height)
        low = centre - width
        high = centre + width
        allowance = 0.0
        for j in range(log_weight.shape[1]):
            # A wide component counts for more than its weight, as it does in the variance.
            if j == 0 or variance[k, j] != variance[k, j - 1]:
                allowance = np.log(1 + variance[k, j] / spread)
            depth = _OUTLINE_DEPTH + log_weight[k, j] + allowance
            if depth > 0:
                reach = np.sqrt(2 * depth * variance[k, j])
                low = min(low, mean[k, j] - reach)
                high = max(high, mean[k, j] + reach)
        outline[0, k] = centre
        outline[1, k] = width
        outline[2, k] = low
        outline[3, k] = high
    return outline
