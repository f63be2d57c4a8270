"""Cox's regression from its definition, by brute force. It shares no code with the product."""

import numpy as np
from scipy.special import logsumexp


def log_partial_likelihood(predictors, time, event, points):
    """With Efron's rule for ties, at each row of `points`."""
    eta = points @ predictors.T
    total = eta[:, event].sum(axis=1)
    for moment in np.unique(time[event]):
        tied = event & (time == moment)
        at_risk = time >= moment
        for gone in np.arange(tied.sum()) / tied.sum():
            total -= logsumexp(eta[:, at_risk], b=1 - gone * tied[at_risk], axis=1)
    return total


def on_a_grid(predictors, time, event, sds, axes):
    """The last coefficient's values and their posterior chances, by summing over a grid with one axis a coefficient."""
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    log_heights = log_partial_likelihood(predictors, time, event, points) - 0.5 * ((points / sds) ** 2).sum(axis=1)
    chances = np.exp(log_heights - log_heights.max()).reshape(-1, len(axes[-1])).sum(axis=0)
    return axes[-1], chances / chances.sum()


def by_sampling(predictors, time, event, sds, draws=40_000):
    """The same by importance sampling from Student's t, which is fitted to the draws of the round before."""
    rng = np.random.default_rng(0)
    mean = np.zeros(len(sds))
    covariance = np.diag(np.minimum(sds, 1.0) ** 2)
    for count in [3000] * 8 + [draws]:
        standard = rng.standard_normal((count, len(sds))) / np.sqrt(rng.chisquare(8, (count, 1)) / 8)
        points = mean + standard @ np.linalg.cholesky(covariance).T
        log_weights = log_partial_likelihood(predictors, time, event, points) - 0.5 * ((points / sds) ** 2).sum(axis=1)
        log_weights += (8 + len(sds)) / 2 * np.log1p((standard**2).sum(axis=1) / 8)
        chances = np.exp(log_weights - logsumexp(log_weights))
        mean = chances @ points
        covariance = 0.3 * covariance + 0.7 * (points - mean).T * chances @ (points - mean)
    assert 1 / (chances**2).sum() > draws / 10
    return points[:, -1], chances
