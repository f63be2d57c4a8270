"""Small kernels that spare the model a slow import or temporary arrays."""

import math

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.compiled import kernel

_LARGEST_RATIO = 6.0  # With a / nu beyond this, the antiderivative is below nu exp(-36): mere rounding.


@kernel
def integral_over_scale(a: Array, lower: float, upper: float) -> Array:
    """The integral of exp(-a^2 / nu^2) over nu, from `lower` to `upper`, for each a >= 0.

    Its antiderivative is nu exp(-a^2 / nu^2) - a sqrt(pi) erfc(a / nu).
    """
    integrals = np.zeros(a.size)
    for nu, sign in ((upper, 1.0), (lower, -1.0)):
        for i in range(a.size):
            ratio = a[i] / nu
            if ratio < _LARGEST_RATIO:
                integrals[i] += sign * (nu * np.exp(-(ratio**2)) - np.sqrt(np.pi) * a[i] * math.erfc(ratio))
    return integrals


@kernel
def squared_gaps(rows: Array) -> Array:
    """`((rows[:, None] - rows) ** 2).sum(axis=2)`: the squared Euclidean distance between each pair of rows."""
    gaps = np.zeros((rows.shape[0], rows.shape[0]))
    for k in range(rows.shape[0]):
        for s in range(k):
            squares = 0.0
            for i in range(rows.shape[1]):
                squares += (rows[k, i] - rows[s, i]) ** 2
            gaps[k, s] = squares
            gaps[s, k] = squares
    return gaps
