"""A time to an event in a randomised design, whose log hazard is equation 1 with a baseline that is left unknown."""

from typing import Any

import numpy as np

from monitor.model.twin.likelihoods.interface import Array, Likelihood, Rows


class TimeToEvent(Likelihood):
    def declare(self, pm: Any, rows: Rows, effect: Any) -> None:
        """Cox's (1972) partial likelihood: the product over events of exp(z'gamma_k + T theta_k) / its denominator."""
        count = rows.covariates.shape[1]
        predictor = effect[rows.subtrial] * rows.treated
        if count:
            slopes = pm.Normal("slopes", 0, self.protocol.coefficient_sd, shape=(len(rows.ids), count))
            predictor += (slopes[rows.subtrial] * rows.covariates).sum(axis=1)
        for k in range(len(rows.ids)):
            risk_sets = _RiskSets(rows, k)
            own = predictor[risk_sets.patients]
            own -= own.max()  # A constant cancels, and this one keeps exp from overflowing.
            denominators = risk_sets.denominators(pm.math.exp(own).cumsum())
            pm.Potential(f"outcome_{k}", own[risk_sets.events].sum() - pm.math.log(denominators).sum())

    def log_conditional(self, rows: Rows, draws: dict[str, Array], k: int, grid: Array) -> Array:
        """Equation 2 given the slopes, up to a constant.

        log p(theta) = log prior(theta) + theta (treated events) - sum over events of log(C + exp(theta) T), where C and
        T are the controls' and the treated patients' parts of its denominator at theta = 0.
        """
        risk_sets = _RiskSets(rows, k)
        treated = rows.treated[risk_sets.patients]
        slopes = draws["slopes"][:, k] if "slopes" in draws else np.empty((1, 0))
        predictor = rows.covariates[risk_sets.patients] @ slopes.T
        hazards = np.exp(predictor - predictor.max(axis=0))
        with np.errstate(divide="ignore"):  # An arm may have nobody left at risk.
            log_controls = np.log(risk_sets.denominators((hazards.T * (1 - treated)).cumsum(axis=1).T))
            log_treated = np.log(risk_sets.denominators((hazards.T * treated).cumsum(axis=1).T))
        log_heights = np.zeros((len(slopes), len(grid)))
        log_heights += grid * treated[risk_sets.events].sum() - 0.5 * (grid / self.protocol.effect_sd) ** 2
        for of_controls, of_treated in zip(log_controls, log_treated, strict=True):
            log_heights -= np.logaddexp(of_controls[:, None], of_treated[:, None] + grid)
        return log_heights

    def borrowing_unit(self) -> float:
        return self.protocol.model.log_odds_unit


class _RiskSets:
    """One subtrial's `patients`, the longest followed first, and the positions of the `events` among them."""

    def __init__(self, rows: Rows, k: int) -> None:
        time = rows.time
        assert time is not None
        own = np.flatnonzero(rows.subtrial == k)
        self.patients = np.array(sorted(own, key=lambda i: (-time[i], rows.outcome[i])))
        self.events = np.flatnonzero(rows.outcome[self.patients])
        keys = -time[self.patients[self.events]]
        first_tied = np.searchsorted(keys, keys, side="left")
        last_tied = np.searchsorted(keys, keys, side="right") - 1
        self._all_at_risk = self.events[last_tied]
        self._survivors = np.maximum(self.events[first_tied] - 1, 0)
        gone = (np.arange(len(keys)) - first_tied) / (last_tied - first_tied + 1)
        self._of_all = 1 - gone
        self._of_survivors = gone * (self.events[first_tied] > 0)

    def denominators(self, running_totals: Any) -> Any:
        """Efron's (1977), from running totals of the patients' hazards down the first axis. One for each event.

        The l-th of d tied events, from 0, has (hazards at risk) - (l / d) (hazards of those d). That is the same as
        (1 - l / d) (hazards at risk) + (l / d) (hazards of the survivors), which subtracts nothing.
        """
        at_risk = running_totals[self._all_at_risk].T
        survivors = running_totals[self._survivors].T
        return (at_risk * self._of_all + survivors * self._of_survivors).T
