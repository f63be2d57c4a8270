"""The patients of one simulated trial: who arrives when, in which arm, and with what outcome."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from monitor.common.errors import Problem
from monitor.endpoints.kinds import kind_of
from monitor.model.arrays import Array
from monitor.model.sample import Sample
from monitor.protocol.comparisons import comparisons_of
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import DAYS_PER_MONTH


@dataclass(frozen=True)
class Cohort:
    """Every patient who would come if nothing stopped. On day `settled` each has an outcome, or is `lost`.

    With times to an event nobody is lost: `settled` is the day of the event or the censoring, and a look sees each
    patient up to its own day.
    """

    sample: Sample
    enrolled: Array
    settled: Array
    lost: Array

    def as_known(self, rows: Array, day: float) -> Sample:
        """The sample of `rows` on a day. Times are in days, which changes no rank, and so no estimate."""
        sample = self.sample.rows(rows)
        assert sample.time is not None
        over = self.settled[rows] <= day
        return replace(
            sample, outcome=sample.outcome * over, time=np.where(over, sample.time, day - self.enrolled[rows])
        )


class Population:
    """The protocol's assumptions about accrual and outcomes, worked out once for many trials."""

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._statistics = kind_of(protocol).statistics()
        self._sd = self._statistics.simulated_sd()
        sizes = np.array(protocol.sizes)
        self._subtrial = np.repeat(np.arange(len(sizes)), sizes)
        self._firsts = np.cumsum(sizes) - sizes
        rank = np.arange(sizes.sum()) - self._firsts[self._subtrial]
        self._plan_accrual(sizes, rank)
        self._plan_blocks(sizes, rank)
        self._plan_covariates()
        self._offsets = np.array([comparison.offset for comparison in comparisons_of(protocol)])[self._subtrial]
        # Whether every trial has its patients on the same days.
        self.arrives_alike = self._mean_gap is None and not (
            protocol.simulation.dropout or protocol.endpoint.follows_up
        )

    def _plan_accrual(self, sizes: Array, rank: Array) -> None:
        """`rank` is each patient's place in their own subtrial."""
        # With no rates, subtrials fill in step. The nudge keeps arrivals distinct, so a look has its exact count.
        self._in_step = (rank + 0.5) / sizes[self._subtrial] + 1e-9 * self._subtrial
        rates = [subtrial.per_month for subtrial in self._protocol.subtrials]
        self._mean_gap = DAYS_PER_MONTH / np.array(rates, dtype=float)[self._subtrial] if all(rates) else None

    def _plan_blocks(self, sizes: Array, rank: Array) -> None:
        """Permuted blocks, each the smallest that has the allocation ratio. Every subtrial starts a new one."""
        ratio = Fraction(self._protocol.simulation.allocation).limit_denominator(10)
        self._treated_per_block = ratio.numerator
        self._block = ratio.numerator + ratio.denominator
        blocks = -(-sizes // self._block)  # Rounded up.
        self._slots = ((np.cumsum(blocks) - blocks) * self._block)[self._subtrial] + rank
        self._blocks = int(blocks.sum())

    def _plan_covariates(self) -> None:
        """Unless given, each of m covariates is N(0, 1) with slope sd r / sqrt((1 - r^2) m).

        Together they then have correlation r, the covariate strength, with a continuous outcome within an arm.
        """
        endpoint = self._protocol.endpoint
        assumed = self._protocol.simulation
        strength = assumed.covariate_strength
        count = len(endpoint.covariates)
        slope = self._sd * strength / np.sqrt((1 - strength**2) * max(1, count))
        given = [assumed.covariates.get(name) for name in endpoint.covariates]
        table = np.array([(one.mean, one.sd, one.slope) if one else (0.0, 1.0, slope) for one in given]).reshape(-1, 3)
        self._means, self._sds, self._slopes = table.T
        self._intercept = self._statistics.simulated_intercept(float(self._means @ self._slopes))

    def _randomise(self, rng: np.random.Generator) -> Array:
        shuffled_blocks = rng.random((self._blocks, self._block)).argsort(axis=1)
        return np.asarray(shuffled_blocks.ravel()[self._slots] < self._treated_per_block)

    def draw(self, benefits: Array, rng: np.random.Generator) -> Cohort:
        """Equation (12): outcomes about gamma_0 + z'gamma + T theta, drawn as the kind of endpoint has it."""
        endpoint = self._protocol.endpoint
        assumed = self._protocol.simulation
        count = self._subtrial.size
        # The order of these draws fixes every seeded result.
        treated = self._randomise(rng) if self._protocol.randomised else np.ones(count, bool)
        covariates = rng.standard_normal((count, self._means.size))
        untreated: Array | float = self._intercept
        if covariates.size:  # Arithmetic on empty arrays takes time too, and a single-arm trial has little else.
            covariates = self._means + self._sds * covariates
            untreated = self._intercept + covariates @ self._slopes
        predictor = untreated + treated * (endpoint.sign * benefits)[self._subtrial]
        outcome = self._statistics.draw_outcomes(predictor + self._offsets, self._sd, rng)
        if endpoint.factors:
            covariates = np.hstack((covariates, rng.random((count, len(endpoint.factors))) < 0.5))
        enrolled = self._in_step
        if self._mean_gap is not None:
            # Poisson arrivals, with each subtrial's clock starting at zero.
            gaps = rng.exponential(self._mean_gap)
            elapsed = np.cumsum(gaps)
            enrolled = elapsed - (elapsed - gaps)[self._firsts][self._subtrial]
        if endpoint.follows_up:
            event, days = self._censored(outcome, rng)
            sample = Sample(self._subtrial, treated, event, covariates, time=days)
            return Cohort(sample, enrolled, enrolled + days, np.zeros(count, bool))
        lost = rng.random(count) < assumed.dropout
        # A patient who drops out does so at a uniform time before the outcome was due.
        waited = assumed.outcome_delay_days * np.where(lost, rng.random(count), 1.0)
        return Cohort(Sample(self._subtrial, treated, outcome, covariates), enrolled, enrolled + waited, lost)

    def _censored(self, times: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Whether each has the event, and the days to it or to censoring.

        Dropout has a constant hazard, the same in every arm, at which a typical control leaves first with its chance.
        """
        endpoint = self._protocol.endpoint
        dropout = self._protocol.simulation.dropout
        limits = np.full(times.size, endpoint.max_follow_up or np.inf)
        if dropout:
            hazard = np.exp(self._statistics.simulated_intercept(0.0)) * dropout / (1 - dropout)
            limits = np.minimum(limits, rng.standard_exponential(times.size) / hazard)
        return (times <= limits).astype(float), np.minimum(times, limits) * endpoint.days_per_unit


def assuming(protocol: Protocol, value: float | None) -> Protocol:
    """To draw patients from, with another SD or control rate. They are still analysed under the protocol as it was."""
    assumption = kind_of(protocol).assumption()
    if value is None or assumption is None:
        return protocol
    return protocol.model_copy(update={"endpoint": protocol.endpoint.model_copy(update={assumption.key: value})})


def missing_assumptions(protocol: Protocol) -> list[Problem]:
    problems = kind_of(protocol).statistics().missing_assumptions()
    dated = any(look.on for look in protocol.looks)
    if (dated or protocol.simulation.outcome_delay_days) and not protocol.subtrials[0].per_month:
        message = "is needed to simulate dated looks or delayed outcomes. Give each subtrial's patients a month."
        problems.append(Problem("subtrials.per_month", message))
    if dated and protocol.trial.start is None:
        problems.append(Problem("trial.start", "is needed to simulate dated looks. Give the day that accrual opens."))
    for number, look in enumerate(protocol.looks, 1):
        if look.go and (look.deaths or look.serious):
            message = "is on a look that harm brings on, and harm is not simulated. Move it to a look of its own."
            problems.append(Problem(f"looks[{number}].go", message))
    return problems
