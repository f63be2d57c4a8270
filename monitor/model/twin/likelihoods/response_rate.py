"""A binary outcome in a single arm, against a reference rate that is taken as known."""

from typing import Any

import numpy as np
from scipy.special import expit, log_expit, logit, xlogy
from scipy.stats import norm

from monitor.model.twin.likelihoods.interface import Array, Density, Likelihood, Rows
from monitor.protocol.vocabulary import Arm


class ResponseRate(Likelihood):
    arms = (Arm.TREATMENT,)

    def declare(self, pm: Any, rows: Rows, effect: Any) -> None:
        """y ~ Bernoulli(p_k), where logit(p_k) = logit(reference rate of k) + theta_k (Berry et al. 2013)."""
        log_odds = effect + self._reference_log_odds(rows)
        pm.Bernoulli("outcome", logit_p=log_odds[rows.subtrial], observed=rows.outcome)

    def log_conditional(self, rows: Rows, draws: dict[str, Array], k: int, grid: Array) -> Array:
        """Equation 2: log prior + log likelihood. There is no other parameter, so one row stands for every draw."""
        log_prior = norm.logpdf(grid, scale=self.protocol.effect_sd)
        return np.atleast_2d(log_prior + self._log_likelihood(rows, k, grid))

    def borrowing_unit(self) -> float:
        return self.protocol.model.log_odds_unit

    def pooled_evidence(self, rows: Rows, k: int, operational: Density, effects: Array) -> Array:
        """The binomial likelihood alone, as in Berry et al. (2013) and Neuenschwander et al. (2016).

        With no responders it is flat on one side, far past any draw, so it cannot be had from `operational`.
        """
        return np.asarray(np.exp(self._log_likelihood(rows, k, effects)))

    def rates(self, rows: Rows, k: int, effects: Array) -> Array:
        """p = expit(logit(reference rate) + theta)."""
        return np.asarray(expit(self._reference_log_odds(rows)[k] + effects))

    def _log_likelihood(self, rows: Rows, k: int, effects: Array) -> Array:
        """r log(p) + (n - r) log(1 - p), less its greatest value, which is at p = r / n."""
        outcomes = rows.outcome[rows.subtrial == k]
        events = outcomes.sum()
        others = len(outcomes) - events
        log_odds = self._reference_log_odds(rows)[k] + effects
        greatest = xlogy(events, events / len(outcomes)) + xlogy(others, others / len(outcomes))
        return np.asarray(events * log_expit(log_odds) + others * log_expit(-log_odds) - greatest)

    def _reference_log_odds(self, rows: Rows) -> Array:
        own = {subtrial.id: subtrial.reference_rate for subtrial in self.protocol.subtrials}
        references = np.array([own[name] or self.protocol.endpoint.reference_rate for name in rows.ids])
        return np.asarray(logit(references))
