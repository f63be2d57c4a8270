"""The statistics of a continuous endpoint: the linear model of the paper's equation 1."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from monitor.common.errors import Problem
from monitor.endpoints.completion import Completion, TrialSoFar, one_outcome_each
from monitor.endpoints.continuous.separate import fit_separate
from monitor.endpoints.continuous.shared import fit_shared
from monitor.endpoints.interface import Nuisance, Statistics
from monitor.endpoints.tipping import MissingOutcomes, first_crossing
from monitor.model.arrays import Array
from monitor.model.mixtures import FirstStage
from monitor.model.working_scale import WorkingData
from monitor.protocol.plan import Protocol
from monitor.result_types.analysis import PLAUSIBLE_SHIFT, SubtrialResult, TippingPoint

_SD_MISMATCH = 3
_SHIFT_STEPS = 50_000  # A tipping point is found to a ten-thousandth of the planning SD.


class ContinuousStatistics(Statistics):
    def working_scale(self, outcomes: Array) -> tuple[float, float]:
        """y' = (y - mean y) / unit, where unit = endpoint.sd / working_sd: the paper's priors suit an SD of 0.4."""
        model = self.protocol.model
        if model.scale == "raw":
            return 0.0, 1.0
        return outcomes.sum() / outcomes.size, self.protocol.endpoint.planning_sd / model.working_sd

    def first_stage(self, data: WorkingData) -> FirstStage:
        fit = fit_shared if self.is_sampled() else fit_separate
        return fit(self.protocol, data)

    def is_sampled(self) -> bool:
        return self.protocol.model.coefficients == "shared"

    def warnings(self, results: Sequence[SubtrialResult]) -> Iterator[str]:
        planned = self.protocol.endpoint.planning_sd
        for result in results:
            found = result.residual_sd
            if found is not None and not result.identical_outcomes and _far_apart(found, planned):
                yield (
                    f"{result.id}: the residual SD, {found:.3g}, is more than {_SD_MISMATCH} times "
                    f"{'above' if found > planned else 'below'} the planned endpoint.sd of {planned:g}, "
                    "so the priors may not suit these data."
                )
        model = self.protocol.model
        if model.scale == "raw" and _far_apart(planned, model.working_sd):
            yield (
                f"The outcomes are analysed on their raw scale, with a planned SD of {planned:g}, but the default "
                f"priors suit an SD near {model.working_sd:g}. Unless they were set for this scale, they distort the "
                "results."
            )

    def tipping_point(self, missing: MissingOutcomes) -> TippingPoint:
        """The least shift from their arm's mean, one way if treated and the other if not, that crosses.

        With m missing and n observed in an arm, it moves the estimate by shift * sum(m / (n + m)) over the arms. That
        holds with covariates too, since the missing patients take their arm's means.
        """
        step = PLAUSIBLE_SHIFT * self.protocol.endpoint.planning_sd / _SHIFT_STEPS
        share = sum(lost / (arm.size + lost) for arm, lost in zip(missing.observed, missing.counts, strict=True))
        steps = first_crossing(lambda steps: missing.crosses(missing.direction * steps * step * share), _SHIFT_STEPS)
        return missing.point(shift=None if steps is None else missing.favour * steps * step)

    def missing_assumptions(self) -> list[Problem]:
        return []

    def simulated_sd(self) -> float:
        return self.protocol.endpoint.planning_sd

    def simulated_intercept(self, covariate_term: float) -> float:
        return self.protocol.simulation.intercept

    def draw_outcomes(self, predictor: Array, sd: float, rng: np.random.Generator) -> Array:
        """y ~ N(predictor, sd^2)."""
        return np.add(predictor, sd * rng.standard_normal(predictor.size))

    def outcomes_at(self, predictor: Array, sd: float, scores: Array) -> Array:
        return np.add(predictor, sd * scores)

    def standard_error(self, patients: float) -> float:
        """2 sd / sqrt(n), for a difference between two equal arms."""
        return 2 * self.protocol.endpoint.planning_sd / math.sqrt(patients)

    def completion(self, so_far: TrialSoFar) -> Completion:
        return one_outcome_each(self.protocol, so_far, self.nuisance, self.draw_outcomes)

    def nuisance(self, block: Array) -> Nuisance:
        return _LinearNuisance(self.protocol, block)


def _far_apart(one_sd: float, other_sd: float) -> bool:
    return not 1 / _SD_MISMATCH <= one_sd / other_sd <= _SD_MISMATCH


class _LinearNuisance:
    """Conjugate draws under separate coefficients, treating their vague prior as flat when drawing the SD.

    1 / sigma^2 ~ Gamma(shape + freedom / 2, rate + RSS / 2), then gamma ~ N(P^-1 X'y / sigma^2, P^-1), where
    P = X'X / sigma^2 + I / coefficient_sd^2 and y is the outcome less the effect.
    """

    def __init__(self, protocol: Protocol, block: Array) -> None:
        self._protocol = protocol
        # R of a QR decomposition has the block's sums of squares and products, in a few rows.
        self._factor = np.asarray(np.linalg.qr(block, mode="r"))
        self._freedom = len(block) - np.linalg.matrix_rank(block[:, :-2])
        self._least_squares = np.linalg.pinv(self._factor[:, :-2])

    def draw(self, effect: float, rng: np.random.Generator) -> tuple[Array, float]:
        model = self._protocol.model
        design = self._factor[:, :-2]
        response = self._factor[:, -1] - effect * self._factor[:, -2]
        squares = ((response - design @ (self._least_squares @ response)) ** 2).sum()
        variance = (model.precision_rate + squares / 2) / rng.gamma(model.precision_shape + self._freedom / 2)
        precision = design.T @ design / variance + np.eye(design.shape[1]) / self._protocol.coefficient_sd**2
        noise = np.linalg.cholesky(precision) @ rng.standard_normal(design.shape[1])
        return np.linalg.solve(precision, design.T @ response / variance + noise), float(np.sqrt(variance))
