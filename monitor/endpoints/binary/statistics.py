"""The statistics of a binary endpoint: a logistic regression, as the paper's discussion suggests."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import expit, ndtr

from monitor.common.errors import Problem, Refused
from monitor.endpoints.binary.logistic import climb, fit_logistic, grouped
from monitor.endpoints.binary.tipping import least_extreme_events
from monitor.endpoints.completion import Completion, TrialSoFar, one_outcome_each
from monitor.endpoints.interface import Nuisance, Statistics
from monitor.endpoints.tipping import MissingOutcomes
from monitor.model.arrays import Array
from monitor.model.mixtures import FirstStage
from monitor.model.working_scale import WorkingData
from monitor.protocol.plan import Protocol
from monitor.result_types.analysis import SubtrialResult, TippingPoint

_NO_CONTROL_RATE = Problem(
    "endpoint.control_rate", "is needed to simulate a binary endpoint. Give the chance of an event under control."
)


class BinaryStatistics(Statistics):
    def working_scale(self, outcomes: Array) -> tuple[float, float]:
        """Outcomes stay 0 or 1. It is the first stage that rescales the log odds ratio."""
        return 0.0, 1.0

    def first_stage(self, data: WorkingData) -> FirstStage:
        return fit_logistic(self.protocol, data)

    def is_sampled(self) -> bool:
        return True

    def warnings(self, results: Sequence[SubtrialResult]) -> Iterator[str]:
        yield from ()

    def tipping_point(self, missing: MissingOutcomes) -> TippingPoint:
        return missing.point(events=least_extreme_events(missing))

    def missing_assumptions(self) -> list[Problem]:
        return [] if self.protocol.endpoint.control_rate else [_NO_CONTROL_RATE]

    def simulated_sd(self) -> float:
        """The scale of the logistic distribution."""
        return 1.0

    def simulated_intercept(self, covariate_term: float) -> float:
        """So that a control with average covariates has the control rate."""
        rate = self._control_rate()
        return float(np.log(rate / (1 - rate))) - covariate_term

    def draw_outcomes(self, predictor: Array, sd: float, rng: np.random.Generator) -> Array:
        """y ~ Bernoulli(1 / (1 + exp(-predictor)))."""
        return (rng.logistic(size=predictor.size) < predictor).astype(float)

    def outcomes_at(self, predictor: Array, sd: float, scores: Array) -> Array:
        """An event where Phi(-score) < 1 / (1 + exp(-predictor))."""
        return np.asarray(ndtr(-scores) < expit(predictor), dtype=float)

    def standard_error(self, patients: float) -> float:
        """2 / sqrt(n p (1 - p)), for a log odds ratio between two equal arms near the rate p."""
        rate = self.protocol.endpoint.control_rate
        variance = rate * (1 - rate) if rate else 1.0
        return 2 / math.sqrt(variance * patients)

    def completion(self, so_far: TrialSoFar) -> Completion:
        return one_outcome_each(self.protocol, so_far, self.nuisance, self.draw_outcomes)

    def nuisance(self, block: Array) -> Nuisance:
        return _LogisticNuisance(self.protocol, block)

    def _control_rate(self) -> float:
        if self.protocol.endpoint.control_rate is None:
            raise Refused([_NO_CONTROL_RATE])
        return self.protocol.endpoint.control_rate


class _LogisticNuisance:
    """Laplace's approximation: normal about the coefficients' mode given the effect."""

    def __init__(self, protocol: Protocol, block: Array) -> None:
        self._protocol = protocol
        self._groups = grouped(block)
        self._count = block.shape[1] - 2  # all the columns but treatment and the outcome

    def draw(self, effect: float, rng: np.random.Generator) -> tuple[Array, float]:
        count = self._count
        point = np.append(np.zeros(count), effect)
        _, root = climb(self._groups, point, count, self._protocol.coefficient_sd, self._protocol.effect_sd)
        return point[:count] + np.linalg.solve(root[:count, :count].T, rng.standard_normal(count)), 1.0
