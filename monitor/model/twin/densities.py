"""Smooth operational densities from NUTS draws, by averaging each draw's conditional density of the effect."""

import numpy as np

from monitor.model.twin.likelihoods.interface import Array, Density, Likelihood, Rows

_GRID = np.sinh(np.linspace(-4.8, 4.8, 385))  # in posterior SDs: fine in the middle, and out to 60


def operational_density(likelihood: Likelihood, rows: Rows, draws: dict[str, Array], k: int) -> Density:
    """Subtrial k's operational posterior (equation 2), as a grid of effects and the heights on it.

    p(theta | x) is the mean over draws of p(theta | x, the draw's other parameters) (Gelfand and Smith 1990).
    """
    effects = draws["effect"][:, k]
    grid = effects.mean() + effects.std() * _GRID
    log_heights = likelihood.log_conditional(rows, draws, k, grid)
    heights = np.exp(log_heights - log_heights.max(axis=1, keepdims=True))
    return grid, (heights / np.trapezoid(heights, grid)[:, None]).mean(axis=0)
