"""Smooth operational densities from NUTS draws, by averaging each draw's conditional density of the effect."""

import numpy as np

from monitor.model.twin.rows import Array, Rows, is_binary
from monitor.protocol.plan import Protocol

_GRID = np.sinh(np.linspace(-4.8, 4.8, 385))  # in posterior SDs: fine in the middle, and out to 60


def operational_density(protocol: Protocol, rows: Rows, draws: dict[str, Array], k: int) -> tuple[Array, Array]:
    """Subtrial k's operational posterior (equation 2), as a grid of effects and the heights on it.

    p(theta | x) is the mean over draws of p(theta | x, the draw's other parameters) (Gelfand and Smith 1990).
    """
    effects = draws["effect"][:, k]
    grid = effects.mean() + effects.std() * _GRID
    conditional = _logistic_conditional if is_binary(protocol) else _normal_conditional
    log_heights = conditional(protocol, rows, draws, k, grid)
    heights = np.exp(log_heights - log_heights.max(axis=1, keepdims=True))
    return grid, (heights / np.trapezoid(heights, grid)[:, None]).mean(axis=0)


def _normal_conditional(protocol: Protocol, rows: Rows, draws: dict[str, Array], k: int, grid: Array) -> Array:
    """Given the residual precision t and the coefficients' prior N(m, S), equation 12 is a conjugate regression.

    Its posterior is N(m + V t X'(y - X m), V), with V = (t X'X + S^-1)^-1. The effect comes last, and its m is 0.
    """
    own = rows.subtrial == k
    precision = draws["precision"][:, k]
    design = np.column_stack((np.ones(own.sum()), rows.covariates[own], rows.treated[own]))
    prior_mean = np.zeros((len(precision), design.shape[1]))
    prior_sd = np.full_like(prior_mean, protocol.effect_sd)
    prior_mean[:, :-1] = draws.get("chi", 0.0)
    prior_sd[:, :-1] = draws.get("eps", protocol.coefficient_sd)
    information = precision[:, None, None] * (design.T @ design) + np.eye(design.shape[1]) / prior_sd[:, None] ** 2
    covariance = np.linalg.inv(information)[:, -1]
    score = precision[:, None] * ((rows.outcome[own] - prior_mean @ design.T) @ design)
    mean = (covariance * score).sum(axis=1, keepdims=True)
    return np.asarray(-0.5 * (grid - mean) ** 2 / covariance[:, -1:])


def _logistic_conditional(protocol: Protocol, rows: Rows, draws: dict[str, Array], k: int, grid: Array) -> Array:
    """Equation 2 given the slopes and the predictor at the subtrial's means, up to a constant.

    log p(theta) = log prior(theta) + log prior(intercept) - sum of log(1 + exp(-s eta)), where eta is a patient's log
    odds (equation 1), and s is 1 for an event and -1 for none.
    """
    own = rows.subtrial == k
    treated = rows.treated[own]
    covariates = rows.covariates[own]
    events = rows.outcome[own]
    level = draws["level"][:, k]
    slopes = draws["slopes"][:, k] if "slopes" in draws else np.empty((len(level), 0))
    centre = covariates.mean(axis=0)
    intercept = (level - slopes @ centre)[:, None] - grid * treated.mean()
    log_heights = -0.5 * ((grid / protocol.effect_sd) ** 2 + (intercept / protocol.coefficient_sd) ** 2)
    # Patients who are alike in everything share one term.
    patterns, counts = np.unique(np.column_stack((covariates, treated, events)), axis=0, return_counts=True)
    for pattern, count in zip(patterns, counts, strict=True):
        *own_covariates, is_treated, had_event = pattern
        log_odds = intercept + (slopes @ np.array(own_covariates))[:, None] + grid * is_treated
        log_heights -= count * np.logaddexp(0, -log_odds if had_event else log_odds)
    return np.asarray(log_heights)
