"""Seeded quasi-random points."""

from functools import lru_cache

import numpy as np

from monitor.model.compiled import Array, floats


@lru_cache(maxsize=8)
def sobol_points(dimensions: int, count: int, replicates: int, seed: int) -> Array:
    """(dimensions, replicates * count): independently scrambled Sobol sets, one after another. Do not modify it."""
    from scipy.stats import qmc  # a second to import, and only some models need it

    streams = np.random.default_rng(seed).spawn(replicates)
    points = np.concatenate([qmc.Sobol(dimensions, rng=stream).random(count) for stream in streams])
    return floats(np.clip(points.T, 1e-10, 1 - 1e-10))
