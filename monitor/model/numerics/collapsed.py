"""The shared-coefficient model given its scales (eps, sigma), with everything Gaussian integrated out exactly.

The last axis of every array runs over a batch of scales, so that the small matrix algebra vectorises.
"""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.compiled import fast_exp, kernel

_BATCH = 128  # scales at a time: few enough to stay in the processor's cache
_PIVOTS_PER_LOG = 16  # Few logarithms, yet no overflow.


@kernel
def scales_and_prior(
    points: Array, bend: Array, exponent: Array, spread: float, rate: float
) -> tuple[Array, Array, Array]:
    """eps^2 and sigma^2 at each point, and the log of their priors, their Jacobians and sigma's power.

    A point's first coordinates u give eps = bend * sinh(u), and the others are log sigma. The log prior is

        sum(log(2 cosh(u)) - eps**2 / (2 spread**2)) - sum(exponent * log(sigma) + rate / sigma**2)
    """
    count = points.shape[1]
    spreads = np.empty((bend.size, count))
    noises = np.empty((exponent.size, count))
    log_prior = np.zeros(count)
    for j in range(bend.size):
        for n in range(count):
            small = np.exp(-points[j, n])
            spreads[j, n] = (0.5 * bend[j] * (1 / small - small)) ** 2
            log_prior[n] += np.log(1 / small + small) - 0.5 * spreads[j, n] / spread**2
    for k in range(exponent.size):
        for n in range(count):
            noises[k, n] = fast_exp(2 * points[bend.size + k, n])
            log_prior[n] -= exponent[k] * points[bend.size + k, n] + rate / noises[k, n]
    return spreads, noises, log_prior


@kernel
def _eliminate(matrix: Array, pivots: int, log_density: Array) -> None:
    """Cholesky steps on the upper triangle, which integrate out the first `pivots` variables.

    Of [[A, B], [B', C]] it leaves C - B' inv(A) B in place of C, and takes log(det(A)) / 2 from `log_density`.
    The first rows become those of the Cholesky factor, but with reciprocals on the diagonal.
    """
    running = np.ones(log_density.size)
    for j in range(pivots):
        pivot = matrix[j, j]
        for b in range(pivot.size):
            pivot[b] = 1 / np.sqrt(pivot[b])
            running[b] *= pivot[b]
        if (j + 1) % _PIVOTS_PER_LOG == 0 or j == pivots - 1:
            for b in range(pivot.size):
                log_density[b] += np.log(running[b])
                running[b] = 1.0
        for column in range(j + 1, matrix.shape[1]):
            entry = matrix[j, column]
            for b in range(pivot.size):
                entry[b] *= pivot[b]
        for row in range(j + 1, matrix.shape[0]):
            for column in range(row, matrix.shape[1]):
                for b in range(pivot.size):
                    matrix[row, column, b] -= matrix[j, row, b] * matrix[j, column, b]


@kernel
def _subtrial_information(factor: Array, spread: Array, noise: Array, matrix: Array, log_density: Array) -> None:
    """Leave in the lower right of `matrix` one subtrial's quadratic form in (effect, shared means, outcome).

    That is W' inv(sigma^2 I + Z diag(eps^2) Z') W, for the intercept and covariates Z and W = (treatment, Z, outcome).
    """
    q = spread.shape[0]
    entries = matrix.reshape(-1)
    for i in range(entries.size):
        entries[i] = 0.0
    for row in range(q):
        for b in range(noise.size):
            matrix[row, row, b] = noise[b]
        for column in range(row, q):
            for j in range(column, q):
                entry = matrix[row, column]
                product = factor[row, j] * factor[column, j]
                for b in range(noise.size):
                    entry[b] += product * spread[j, b]
            for b in range(noise.size):
                matrix[row, q + 1 + column, b] = factor[row, column]
        for b in range(noise.size):
            matrix[row, q, b] = factor[row, q]
            matrix[row, 2 * q + 1, b] = factor[row, q + 1]
    _eliminate(matrix, q, log_density)
    for row in range(q, 2 * q + 2):
        for column in range(row, 2 * q + 2):
            entry = matrix[row, column]
            for b in range(noise.size):
                entry[b] = -entry[b]
    for b in range(noise.size):
        matrix[q, q, b] += factor[q, q] ** 2 / noise[b]
        matrix[q, 2 * q + 1, b] += factor[q, q] * factor[q, q + 1] / noise[b]
        matrix[2 * q + 1, 2 * q + 1, b] += (factor[q, q + 1] ** 2 + factor[q + 1, q + 1] ** 2) / noise[b]


@kernel
def given_scales(
    factors: Array, spreads: Array, noises: Array, effect_sd: float, coefficient_sd: float
) -> tuple[Array, Array, Array]:
    """For each column of variances (eps^2, sigma^2): the log likelihood but for sigma's power, and effects' moments.

    With all coefficients and effects integrated out, the outcomes are jointly normal with mean zero. This stands for
    their `multivariate_normal.logpdf`, and for each effect's conditional mean and variance given them.
    """
    subtrials = factors.shape[0]
    q = spreads.shape[0]
    count = spreads.shape[1]
    log_density = np.zeros(count)
    mean = np.empty((subtrials, count))
    variance = np.empty((subtrials, count))
    for first in range(0, count, _BATCH):
        size = min(_BATCH, count - first)
        spread = spreads[:, first : first + size].copy()
        logs = log_density[first : first + size]
        work = np.empty((2 * q + 2, 2 * q + 2, size))
        own = np.empty((q + 2, q + 2, size))
        effects = np.empty((subtrials, q + 2, size))
        shared = np.zeros((q + 1, q + 1, size))
        for j in range(q):
            shared[j, j] = coefficient_sd**-2
        for k in range(subtrials):
            _subtrial_information(factors[k], spread, noises[k, first : first + size].copy(), work, logs)
            for row in range(q + 2):
                for column in range(row, q + 2):
                    for b in range(size):
                        own[row, column, b] = work[q + row, q + column, b]
            for b in range(size):
                own[0, 0, b] += effect_sd**-2
            _eliminate(own, 1, logs)
            for column in range(q + 2):
                for b in range(size):
                    effects[k, column, b] = own[0, column, b]
                for row in range(1, column + 1):
                    for b in range(size):
                        shared[row - 1, column - 1, b] += own[row, column, b]
        _eliminate(shared, q, logs)
        for b in range(size):
            logs[b] -= 0.5 * shared[q, q, b]
        for k in range(subtrials):  # Back-substitute the shared means into each effect.
            effect = effects[k]
            inflation = np.ones(size)
            for j in range(q):
                for b in range(size):
                    effect[j + 1, b] *= shared[j, j, b]
                    inflation[b] += effect[j + 1, b] ** 2
                for later in range(j + 1, q + 1):
                    for b in range(size):
                        effect[later + 1, b] -= effect[j + 1, b] * shared[j, later, b]
            for b in range(size):
                mean[k, first + b] = effect[q + 1, b] * effect[0, b]
                variance[k, first + b] = inflation[b] * effect[0, b] ** 2
    return log_density, mean, variance
