"""A continuous outcome, normal about equation 1."""

from typing import Any

import numpy as np
from scipy.stats import norm

from monitor.model.twin.likelihoods.interface import TINY, Array, Density, Likelihood, Rows, height_at
from monitor.model.twin.likelihoods.regression import separate_predictor
from monitor.protocol.plan import Protocol


class Continuous(Likelihood):
    def declare(self, pm: Any, rows: Rows, effect: Any) -> None:
        """y ~ N(z'gamma_k + T theta_k, 1 / precision_k), as in equation 12."""
        count = len(rows.ids)
        model = self.protocol.model
        precision = pm.Gamma(
            "precision", model.precision_shape, model.precision_rate, shape=count, initval=np.ones(count)
        )
        if model.coefficients == "shared":
            _shared_likelihood(pm, self.protocol, rows, effect, precision)
        else:
            predictor = separate_predictor(pm, self.protocol, rows, effect)
            pm.Normal("outcome", predictor, tau=precision[rows.subtrial], observed=rows.outcome)

    def log_conditional(self, rows: Rows, draws: dict[str, Array], k: int, grid: Array) -> Array:
        """Given the residual precision t and the coefficients' prior N(m, S), equation 12 is a conjugate regression.

        Its posterior is N(m + V t X'(y - X m), V), with V = (t X'X + S^-1)^-1. The effect comes last, and its m is 0.
        """
        own = rows.subtrial == k
        precision = draws["precision"][:, k]
        design = np.column_stack((np.ones(own.sum()), rows.covariates[own], rows.treated[own]))
        prior_mean = np.zeros((len(precision), design.shape[1]))
        prior_sd = np.full_like(prior_mean, self.protocol.effect_sd)
        prior_mean[:, :-1] = draws.get("chi", 0.0)
        prior_sd[:, :-1] = draws.get("eps", self.protocol.coefficient_sd)
        information = precision[:, None, None] * (design.T @ design) + np.eye(design.shape[1]) / prior_sd[:, None] ** 2
        covariance = np.linalg.inv(information)[:, -1]
        score = precision[:, None] * ((rows.outcome[own] - prior_mean @ design.T) @ design)
        mean = (covariance * score).sum(axis=1, keepdims=True)
        return np.asarray(-0.5 * (grid - mean) ** 2 / covariance[:, -1:])

    def borrowing_unit(self) -> float:
        return 1.0

    def standardised(self, outcome: Array) -> tuple[Array, float]:
        unit = self.protocol.endpoint.planning_sd / self.protocol.model.working_sd
        return (outcome - outcome.mean()) / unit, unit

    def evidence(self, operational: Density, effects: Array) -> Array:
        """The likelihood, up to a constant: by equation 2, the operational posterior over the first prior."""
        grid, heights = operational
        first_prior = np.maximum(norm.pdf(grid, scale=self.protocol.effect_sd), TINY)
        return height_at((grid, heights / first_prior), effects)


def _shared_likelihood(pm: Any, protocol: Protocol, rows: Rows, effect: Any, precision: Any) -> None:
    """The likelihood of equation 12, where gamma_jk ~ N(chi_j, eps_j^2).

    Each subtrial's own coefficients are summed out one by one, or NUTS diverges as eps nears zero. With information I
    and score s, summing out coefficient j adds g s_j^2 - log(1 + eps_j^2 I_jj) to twice the log likelihood, where
    g = eps_j^2 / (1 + eps_j^2 I_jj). I and s are then updated by the Sherman-Morrison formula.
    """
    slopes = rows.covariates.shape[1]
    centre = rows.covariates.mean(axis=0)
    chi_slopes = pm.Normal("chi_slopes", 0, protocol.coefficient_sd, shape=slopes) if slopes else np.empty(0)
    offset = (chi_slopes * centre).sum()
    intercept = pm.Normal("level", offset, protocol.coefficient_sd) - offset
    chi = pm.Deterministic("chi", pm.math.concatenate([intercept[None], chi_slopes]))
    eps = pm.HalfNormal("eps", protocol.model.coefficient_spread, shape=1 + slopes)

    design = np.column_stack((np.ones(len(rows.outcome)), rows.covariates))
    membership = (rows.subtrial == np.arange(len(rows.ids))[:, None]).astype(float)
    residual = rows.outcome - (design * chi).sum(axis=1) - effect[rows.subtrial] * rows.treated
    information = precision[:, None, None] * np.einsum("ki,ia,ib->kab", membership, design, design)
    score = precision[:, None] * (np.einsum("ki,ia->kai", membership, design) * residual).sum(axis=2)
    twice_log = membership.sum(axis=1) * pm.math.log(precision) - precision * (membership * residual**2).sum(axis=1)
    for j in range(1 + slopes):
        column = information[:, j]
        inflation = 1 + eps[j] ** 2 * information[:, j, j]
        gain = eps[j] ** 2 / inflation
        twice_log += gain * score[:, j] ** 2 - pm.math.log(inflation)
        score = score - (gain * score[:, j])[:, None] * column
        information = information - gain[:, None, None] * column[:, :, None] * column[:, None, :]
    pm.Potential("outcome", twice_log / 2)
