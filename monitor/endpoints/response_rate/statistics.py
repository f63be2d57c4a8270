"""The statistics of a single arm, against a reference rate that is taken as known.

r_k ~ Binomial(n_k, p_k)        theta_k = logit(p_k) - logit(reference rate of k)        theta_k ~ N(0, effect_sd^2)
"""

import math
from collections.abc import Sequence

import numpy as np

from monitor.common.errors import Problem
from monitor.endpoints.binary.statistics import BinaryStatistics
from monitor.endpoints.interface import CountedStatistics, Nuisance
from monitor.model.arrays import Array, floats
from monitor.model.fit import Posteriors
from monitor.model.mixtures import FirstStage, Likelihoods, Mixtures
from monitor.model.numerics.accuracy import inaccurate
from monitor.model.numerics.binomial import binomial_grids
from monitor.model.numerics.deconvolution import grids_as_mixtures
from monitor.model.working_scale import WorkingData
from monitor.protocol.comparisons import Comparison, comparisons_of, rate_of
from monitor.result_types.analysis import Rate

_REACH_IN_SDS = 8  # Beyond this, a prior leaves nothing of a likelihood that is flat.
_LEAST_REACH = 50.0  # in log odds: past any rate that counts of patients can show
_MOST_REACH = 10_000.0
_OUTLINE_SD = 2.5  # A likelihood that is flat on one side is given this prior, only to say where it is.


class ResponseRateStatistics(BinaryStatistics, CountedStatistics):
    def may_have_a_go(self, data: WorkingData) -> Array:
        """Against a known rate, only responders or none is a result like any other."""
        return np.ones_like(data.varied)

    def first_stage(self, data: WorkingData) -> FirstStage:
        comparisons = comparisons_of(self.protocol)
        offsets = [comparisons[k].offset for k in data.evaluable.tolist()]
        events = np.add.reduceat(data.table[:, -1], data.starts[:-1])
        return self.stage_from_counts(data.counts[data.evaluable, 1].tolist(), events.tolist(), offsets)

    def stage_from_counts(self, patients: Sequence[int], events: Sequence[int], offsets: Sequence[float]) -> FirstStage:
        """Equation (2). The discrepancy method keeps the effect's prior in its product, as for any binary endpoint.

        The hierarchical model (Berry et al. 2013) and EXNEX (Neuenschwander et al. 2016) take the likelihood alone.
        """
        model = self.protocol.model
        counts = (floats(patients), floats(events), floats(offsets))

        def likelihoods() -> Likelihoods:
            # With no responders, or no others, the likelihood is flat on one side, as far as any prior reaches.
            widest = max(model.nex_sd, math.hypot(model.mu_sd, 3 * model.tau_scale)) * model.log_odds_unit
            outline = self._mixtures(counts, _OUTLINE_SD**-2, _OUTLINE_SD).outline
            return Likelihoods(self._mixtures(counts, 0.0, widest), outline)

        operational = self._mixtures(counts, self.protocol.effect_sd**-2, self.protocol.effect_sd)
        return FirstStage(operational, operational, model.log_odds_unit, likelihoods=likelihoods)

    def _mixtures(self, counts: tuple[Array, Array, Array], precision: float, widest_prior_sd: float) -> Mixtures:
        """The likelihoods times a N(0, 1 / precision) prior, on the working scale."""
        reach = max(_LEAST_REACH, _REACH_IN_SDS * widest_prior_sd)
        if reach > _MOST_REACH:
            raise inaccurate("a posterior under so vague a prior")
        log_weight, mean, variance = grids_as_mixtures(*binomial_grids(*counts, precision, reach))
        unit = self.protocol.model.log_odds_unit
        return Mixtures.weighted(log_weight, mean / unit, variance / unit**2)

    def rates(self, posteriors: Posteriors, comparisons: Sequence[Comparison]) -> list[Rate | None]:
        """p = expit(logit(reference) + theta). Its mean is integrated; its quantiles are theta's, transformed."""
        offsets = np.array([comparison.offset for comparison in comparisons])
        means = posteriors.expectation(lambda effects: (1 + np.tanh((offsets[:, None] + effects) / 2)) / 2)
        ends = offsets[:, None] + posteriors.summary[:, 1:]
        return [
            Rate(mean, rate_of(lower), rate_of(upper))
            for mean, (lower, upper) in zip(means.tolist(), ends.tolist(), strict=True)
        ]

    def missing_assumptions(self) -> list[Problem]:
        return []

    def simulated_intercept(self, covariate_term: float) -> float:
        """Each comparison's offset is all that there is."""
        return 0.0

    def standard_error(self, patients: float) -> float:
        """1 / sqrt(n p (1 - p)), for a log odds, at a rate half-way from the mean reference to 1/2."""
        references = [rate_of(comparison.offset) for comparison in comparisons_of(self.protocol)]
        rate = (sum(references) / len(references) + 0.5) / 2
        return 1 / math.sqrt(patients * rate * (1 - rate))

    def nuisance(self, block: Array) -> Nuisance:
        return _NoNuisance()


class _NoNuisance:
    """Given its effect, nothing about a single arm is unknown."""

    def draw(self, effect: float, rng: np.random.Generator) -> tuple[Array, float]:
        return np.zeros(1), 1.0
