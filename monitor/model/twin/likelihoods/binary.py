"""A binary outcome in a randomised design, whose log odds is equation 1."""

from typing import Any

import numpy as np

from monitor.model.twin.likelihoods.interface import Array, Likelihood, Rows
from monitor.model.twin.likelihoods.regression import separate_predictor


class Binary(Likelihood):
    def declare(self, pm: Any, rows: Rows, effect: Any) -> None:
        """y ~ Bernoulli(expit(z'gamma_k + T theta_k)), as the paper's discussion suggests."""
        pm.Bernoulli("outcome", logit_p=separate_predictor(pm, self.protocol, rows, effect), observed=rows.outcome)

    def log_conditional(self, rows: Rows, draws: dict[str, Array], k: int, grid: Array) -> Array:
        """Equation 2 given the slopes and the predictor at the subtrial's means, up to a constant.

        log p(theta) = log prior(theta) + log prior(intercept) - sum of log(1 + exp(-s eta)), where eta is a patient's
        log odds (equation 1), and s is 1 for an event and -1 for none.
        """
        own = rows.subtrial == k
        treated = rows.treated[own]
        covariates = rows.covariates[own]
        events = rows.outcome[own]
        level = draws["level"][:, k]
        slopes = draws["slopes"][:, k] if "slopes" in draws else np.empty((len(level), 0))
        centre = covariates.mean(axis=0)
        intercept = (level - slopes @ centre)[:, None] - grid * treated.mean()
        log_heights = -0.5 * ((grid / self.protocol.effect_sd) ** 2 + (intercept / self.protocol.coefficient_sd) ** 2)
        # Patients who are alike in everything share one term.
        patterns, counts = np.unique(np.column_stack((covariates, treated, events)), axis=0, return_counts=True)
        for pattern, count in zip(patterns, counts, strict=True):
            *own_covariates, is_treated, had_event = pattern
            log_odds = intercept + (slopes @ np.array(own_covariates))[:, None] + grid * is_treated
            log_heights -= count * np.logaddexp(0, -log_odds if had_event else log_odds)
        return np.asarray(log_heights)

    def borrowing_unit(self) -> float:
        return self.protocol.model.log_odds_unit
