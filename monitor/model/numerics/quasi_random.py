"""Seeded quasi-random points."""

from functools import lru_cache

import numpy as np

from monitor.model.arrays import Array, floats


@lru_cache(maxsize=8)
def sobol_points(dimensions: int, count: int, seed: int) -> Array:
    """(dimensions, count): the start of one scrambled Sobol sequence. It is cached, so do not modify it."""
    from scipy.stats import qmc  # a second to import, and only some models need it

    return floats(np.clip(qmc.Sobol(dimensions, rng=seed).random(count).T, 1e-10, 1 - 1e-10))
