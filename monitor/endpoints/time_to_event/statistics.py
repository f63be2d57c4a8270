"""The statistics of a time-to-event endpoint: Cox's regression, and exponential times for simulation."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import log_ndtr

from monitor.common.errors import Problem, Refused
from monitor.endpoints.completion import Completion, TrialSoFar
from monitor.endpoints.interface import Statistics
from monitor.endpoints.time_to_event.course import FEW_EVENTS
from monitor.endpoints.time_to_event.cox import fit_cox
from monitor.endpoints.time_to_event.prediction import Continuation
from monitor.endpoints.tipping import MissingOutcomes, first_crossing
from monitor.model.arrays import Array
from monitor.model.mixtures import FirstStage
from monitor.model.working_scale import WorkingData
from monitor.result_types.analysis import SubtrialResult, TippingPoint

_NO_MEDIAN = Problem(
    "endpoint.control_median", "is needed to simulate a time to an event. Give the controls' median, in time_unit."
)


class TimeToEventStatistics(Statistics):
    def working_scale(self, outcomes: Array) -> tuple[float, float]:
        """Statuses stay 0 or 1. It is the first stage that rescales the log hazard ratio."""
        return 0.0, 1.0

    def first_stage(self, data: WorkingData) -> FirstStage:
        return fit_cox(self.protocol, data)

    def may_have_a_go(self, data: WorkingData) -> Array:
        """Only an event at which both arms are at risk says anything of the effect."""
        compared = []
        for position in range(len(data.evaluable)):
            time = data.times(position)
            treated, event = data.block(position)[:, -2:].T > 0
            compared.append(time[event].min() <= min(time[treated].max(), time[~treated].max()))
        return np.array(compared)

    def is_sampled(self) -> bool:
        return True

    def warnings(self, results: Sequence[SubtrialResult]) -> Iterator[str]:
        yield from ()

    def tipping_point(self, missing: MissingOutcomes) -> TippingPoint | None:
        """An arm's hazard is events over time at risk, so x more beside d raise its logarithm by log(1 + x / d)."""
        # With fewer, the added events would reshape the posterior and not just move it.
        if min(statuses.sum() for statuses in missing.observed) < FEW_EVENTS:
            return None
        arm = 0 if missing.direction > 0 else 1
        events = float(missing.observed[arm].sum())
        more = first_crossing(
            lambda x: missing.crosses(missing.direction * math.log1p(x / events)), missing.counts[arm]
        )
        return missing.point(events=None if more is None else (0, more) if arm else (more, 0))

    def missing_assumptions(self) -> list[Problem]:
        problems = [] if self.protocol.endpoint.control_median else [_NO_MEDIAN]
        by_patients = any(
            look.outcomes or look.enrolled or look.outcomes_each or look.per_subtrial for look in self.protocol.looks
        )
        if by_patients and not self.protocol.subtrials[0].per_month:
            message = "is needed to know how many events a look at a count of patients has. Give the patients a month."
            problems.append(Problem("subtrials.per_month", message))
        return problems

    def simulated_sd(self) -> float:
        """The scale of the logarithm of an exponential time."""
        return 1.0

    def simulated_intercept(self, covariate_term: float) -> float:
        """log(log 2 / median), so that a control with average covariates has the control median."""
        if self.protocol.endpoint.control_median is None:
            raise Refused([_NO_MEDIAN])
        return math.log(math.log(2) / self.protocol.endpoint.control_median) - covariate_term

    def draw_outcomes(self, predictor: Array, sd: float, rng: np.random.Generator) -> Array:
        """Times to the event, exponential with the hazard exp(predictor)."""
        return np.asarray(rng.standard_exponential(predictor.size) * np.exp(-np.clip(predictor, -200, 200)))

    def outcomes_at(self, predictor: Array, sd: float, scores: Array) -> Array:
        """The time at which the share without the event is Phi(score)."""
        return np.asarray(-log_ndtr(scores) * np.exp(-np.clip(predictor, -200, 200)))

    def standard_error(self, patients: float) -> float:
        """2 / sqrt(events), for two equal arms (Schoenfeld 1981, Biometrika 68:316)."""
        protocol = self.protocol
        endpoint = protocol.endpoint
        share = sum(protocol.planned_information) / sum(protocol.sizes)
        if endpoint.max_follow_up and endpoint.control_median:
            share = min(share, 1 - 0.5 ** (endpoint.max_follow_up / endpoint.control_median))
        return 2 / math.sqrt(share * patients)

    def completion(self, so_far: TrialSoFar) -> Completion:
        return Continuation(self.protocol, so_far).draw
