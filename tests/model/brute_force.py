"""The model by dense grids and plain Monte Carlo, straight from its definition, for continuous endpoints."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp
from scipy.stats import gamma, norm


def likelihoods(rows, planning_sd, covariates, points):
    """A grid of effects on the working scale, each subtrial's likelihood on it, and the unit."""
    unit, names = planning_sd / 0.4, sorted({row["subtrial"] for row in rows}, key=lambda name: (len(name), name))
    column = lambda name: np.array([row[name] for row in rows])  # noqa: E731
    y, treated = (column("outcome") - column("outcome").mean()) / unit, (column("arm") == "active") * 1.0
    z = np.column_stack(
        [np.ones(len(y))] + [(column(c) - column(c).mean()) / column(c).std(ddof=1) for c in covariates]
    )
    own = [column("subtrial") == name for name in names]
    crude = np.array([y[one & (treated == 1)].mean() - y[one & (treated == 0)].mean() for one in own])
    widest = max(y[one & (treated == 0)].std() / np.sqrt(one.sum() / 4) for one in own)
    grid = np.linspace(crude.min() - 40 * widest, crude.max() + 40 * widest, points)
    return grid, np.array([_likelihood(y[one], treated[one], z[one], grid) for one in own]), unit


def _likelihood(y, treated, z, grid):
    terms = []
    for log_sigma in np.arange(-5, 6, min(0.1, 0.5 / np.sqrt(len(y)))):
        noise = np.exp(2 * log_sigma)
        inner = z.T @ z + np.eye(z.shape[1]) * noise / 25
        form = lambda a, b: (a @ b - (a @ z) @ np.linalg.solve(inner, z.T @ b)) / noise  # noqa: B023, E731
        squares = form(y, y) - 2 * grid * form(y, treated) + grid**2 * form(treated, treated)
        log_determinant = (len(y) - z.shape[1]) * np.log(noise) + np.linalg.slogdet(inner)[1]
        terms.append(gamma.logpdf(1 / noise, 0.5, scale=200) - np.log(noise) - (log_determinant + squares) / 2)
    log_likelihood = logsumexp(terms, axis=0)
    return np.exp(log_likelihood - logsumexp(log_likelihood))


def operational(grid, likelihood):
    posterior = likelihood * norm.pdf(grid, scale=10)
    return posterior / posterior.sum(axis=1, keepdims=True)


def hellinger(grid, likelihood):
    roots = np.sqrt(operational(grid, likelihood))
    return np.sqrt(np.maximum(0, 1 - roots @ roots.T))


def discrepancy(grid, likelihood, target, draws, rng):
    """Weighted draws of the target's effect."""
    distances, total = hellinger(grid, likelihood)[target], np.zeros(draws)
    closeness = np.exp(-distances / 0.15) * (np.arange(len(distances)) != target)
    for posterior, distance, weight in zip(
        operational(grid, likelihood), distances, closeness / closeness.sum(), strict=True
    ):
        nu = np.where(rng.random(draws) < distance, rng.uniform(0.01, 1, draws), 100)
        total += weight * (rng.choice(grid, draws, p=posterior) + rng.standard_normal(draws) / nu)
    smooth = CubicSpline(grid, np.log(likelihood[target] + 1e-300), extrapolate=False)
    return total, np.nan_to_num(np.exp(smooth(total)))


def exchangeable(grid, likelihood, chance):
    """Posteriors on the grid. Direct convolution, since a Fourier one loses the far tails that decide conflicts."""
    prior, step = norm.pdf(grid, scale=10), grid[1] - grid[0]
    apart, posterior = (1 - chance) * likelihood @ prior, np.zeros_like(likelihood)
    nodes = (np.arange(70) + 0.5) / 70
    for tau, width in zip(1.8 * nodes**2, nodes, strict=True):
        reach = min(len(grid) // 2 - 1, int(14 * tau / step) + 1)
        bell = norm.pdf(np.arange(-reach, reach + 1) * step, scale=tau)
        smooth = lambda values: np.convolve(values, bell / bell.sum(), "same")  # noqa: B023, E731
        each = np.array([chance * smooth(one) / step for one in likelihood]) + apart[:, None]
        for k in range(len(each)):
            others = np.delete(each, k, axis=0).prod(axis=0) * prior
            # Beyond the grid mu is far from every subtrial, so all of them stand apart.
            beyond = np.delete(apart, k).prod() * (1 - prior.sum() * step)
            mixed = chance * smooth(others) + (1 - chance) * prior * (others.sum() * step + beyond)
            posterior[k] += width * norm.pdf(tau, scale=0.125) * likelihood[k] * mixed
    return posterior


def summary(effects, weights, margin):
    """The mean, the SD and P(effect > margin) of weighted draws, then the Monte Carlo standard error of each."""
    weights = weights / weights.sum()
    terms = np.array([effects, (effects - weights @ effects) ** 2, effects > margin])
    mean, variance, probability = averages = terms @ weights
    errors = np.sqrt((terms - averages[:, None]) ** 2 @ weights**2)
    return (mean, np.sqrt(variance), probability), errors / [1, 2 * np.sqrt(variance), 1]


def grid_summary(grid, masses, margin):
    below = CubicSpline(grid, masses / masses.sum() / (grid[1] - grid[0])).integrate(grid[0], margin)
    return *summary(grid, masses, margin)[0][:2], 1 - below
