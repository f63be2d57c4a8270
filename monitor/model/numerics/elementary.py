"""Small kernels that spare the model a slow import or a large temporary array."""

import math

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.compiled import kernel


@kernel
def erfc(values: Array) -> Array:
    """`scipy.special.erfc(values)`, without the time that SciPy takes to import."""
    result = np.empty_like(values)
    for i in range(values.size):
        result[i] = math.erfc(values[i])
    return result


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
