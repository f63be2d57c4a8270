"""Kernels that reduce each subtrial's regression to a few numbers. LAPACK's overhead would be most of a fit."""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.compiled import kernel

_COLLINEAR = 1e-26  # the share of a column's squared length that rounding alone may leave
_ORTHOGONAL = 1e-28  # the squared cosine between two rows that need no more rotation
_MOST_SWEEPS = 60


@kernel
def triangular_factors(table: Array, starts: Array) -> Array:
    """`np.linalg.qr(block, mode="r")` for each block, with a positive diagonal and zeros for a collinear column.

    R holds the sufficient statistics, without the cancellation that raw sums of squares suffer.
    """
    columns = table.shape[1]
    factors = np.zeros((starts.size - 1, columns, columns))
    for k in range(starts.size - 1):
        patients = starts[k + 1] - starts[k]
        block = np.empty((columns, patients))
        lengths = np.zeros(columns)
        for j in range(columns):
            for i in range(patients):
                block[j, i] = table[starts[k] + i, j]
                lengths[j] += block[j, i] ** 2
        for j in range(columns):  # modified Gram-Schmidt
            length = 0.0
            for i in range(patients):
                length += block[j, i] ** 2
            if length <= _COLLINEAR * lengths[j]:  # collinear with earlier columns
                continue
            factors[k, j, j] = np.sqrt(length)
            for later in range(j + 1, columns):
                overlap = 0.0
                for i in range(patients):
                    overlap += block[j, i] * block[later, i]
                factors[k, j, later] = overlap / factors[k, j, j]
                for i in range(patients):
                    block[later, i] -= overlap / length * block[j, i]
    return factors


@kernel
def least_squares_sds(factors: Array, starts: Array) -> Array:
    """`sqrt(residual sum of squares / (patients - rank))`, as from `np.linalg.lstsq`; NaN if that is 0 / 0."""
    sds = np.empty(factors.shape[0])
    last = factors.shape[1] - 1
    for k in range(sds.size):
        freedom = starts[k + 1] - starts[k]
        for j in range(last):
            freedom -= factors[k, j, j] > 0
        sds[k] = factors[k, last, last] / np.sqrt(freedom) if freedom > 0 else np.nan
    return sds


@kernel
def rotate(factors: Array) -> tuple[Array, Array]:
    """Rotate the nuisance rows until they are orthogonal (Jacobi), which makes the covariance given sigma diagonal.

    With `U, S, _ = svd(R[:q, :q])`, returns their treatment and outcome entries `U.T @ R[:q, q:]` and their squared
    lengths `S**2`, up to order and sign.
    """
    q = factors.shape[1] - 2
    rows = factors[:, :q].copy()
    squared_lengths = np.zeros((factors.shape[0], q))
    for k in range(factors.shape[0]):
        for _ in range(_MOST_SWEEPS):
            settled = True
            for a in range(q):
                for b in range(a):
                    first = second = overlap = 0.0
                    for j in range(q):
                        first += rows[k, a, j] ** 2
                        second += rows[k, b, j] ** 2
                        overlap += rows[k, a, j] * rows[k, b, j]
                    if overlap**2 > _ORTHOGONAL * first * second:
                        settled = False
                        angle = 0.5 * np.arctan(2 * overlap / (first - second))
                        cosine = np.cos(angle)
                        sine = np.sin(angle)
                        for j in range(q + 2):
                            x = rows[k, a, j]
                            y = rows[k, b, j]
                            rows[k, a, j] = cosine * x + sine * y
                            rows[k, b, j] = cosine * y - sine * x
            if settled:
                break
        for a in range(q):
            for j in range(q):
                squared_lengths[k, a] += rows[k, a, j] ** 2
    return rows[:, :, q:].copy(), squared_lengths
