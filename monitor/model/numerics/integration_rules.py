"""Ever finer rules for integrating out a regression's other coefficients: Gauss-Hermite, then Sobol."""

import itertools
from functools import lru_cache

import numpy as np
from numpy.polynomial import hermite_e

from monitor.model.arrays import Array, floats
from monitor.model.numerics.quasi_random import sobol_points

_HERMITE_ORDERS = (2, 3, 5, 8, 12, 18, 28)
_MOST_HERMITE_NODES = 8000
_SOBOL_COUNTS = (512, 2048, 8192, 32768, 131072)
_FREEDOM = 7  # of Student's t. On sparse factors, errors are level from 4 to 7, and four times as large at 16.


@lru_cache(maxsize=64)
def integration_rule(dimensions: int, level: int) -> tuple[Array, Array] | None:
    """Nodes and log weights for an integral over near-standard-normal coordinates; None past the finest rule."""
    orders = [order for order in _HERMITE_ORDERS if order**dimensions <= _MOST_HERMITE_NODES]
    if len(orders) <= 2:  # Such coarse rules could agree by chance.
        orders = []
    if level < len(orders):
        nodes, weights = hermite_e.hermegauss(orders[level])
        index = np.array(list(itertools.product(range(orders[level]), repeat=dimensions)))
        return floats(nodes[index]), floats((np.log(weights) + nodes**2 / 2)[index].sum(axis=1))
    counts = _SOBOL_COUNTS[2:] if orders else _SOBOL_COUNTS
    if level - len(orders) >= len(counts):
        return None
    from scipy.special import stdtrit  # slow to import, and seldom needed

    # Student's t, because a separated covariate leaves tails as wide as its prior; mirrored, to cancel the skew.
    half = stdtrit(_FREEDOM, sobol_points(dimensions, counts[level - len(orders)] // 2, 0).T)
    nodes = np.concatenate((half, -half))
    # The nearest normal is narrower than the posterior. In many dimensions, widening every one wastes most nodes.
    widening = 1 + 2 / (dimensions + 1)
    return floats(widening * nodes), floats((_FREEDOM + 1) / 2 * np.log1p(nodes**2 / _FREEDOM).sum(axis=1))
