"""The patients of one simulated trial: who arrives when, in which arm, and with what outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from monitor.common.errors import Problem
from monitor.endpoints.kinds import kind_of
from monitor.model.arrays import Array
from monitor.model.sample import Sample
from monitor.protocol.comparisons import comparisons_of
from monitor.protocol.plan import Protocol
from monitor.protocol.views import of_endpoint
from monitor.protocol.vocabulary import DAYS_PER_MONTH


@dataclass(frozen=True)
class Cohort:
    """Every patient who would come if nothing stopped. On day `settled` each has an outcome, or is `lost`.

    With times to an event nobody is lost: `settled` is the day of the event or the censoring, and a look sees each
    patient up to its own day.

    `sample.comparison` is the subtrial. Where there are doses, `dose` has each treated patient's, by its place.
    `required` has the same patients for each required endpoint.
    """

    sample: Sample
    enrolled: Array
    settled: Array
    lost: Array
    dose: Array | None = None
    required: tuple["Measured", ...] = ()

    def without_places(self, lapsed: Array, day: float) -> "Cohort":
        """Patients keep arriving as fast after a dose is dropped, so the others move up into the `lapsed` places."""
        enrolled = self.enrolled.copy()
        for subtrial in np.unique(self.sample.comparison[lapsed]):
            to_come = (self.sample.comparison == subtrial) & (self.enrolled > day)
            staying = np.flatnonzero(to_come & ~lapsed)
            enrolled[staying] = np.sort(self.enrolled[to_come])[: staying.size]
            enrolled[to_come & lapsed] = np.inf
        moved = (enrolled != self.enrolled) & ~lapsed
        settled = self.settled.copy()
        waited = self.settled[moved] - self.enrolled[moved] if self.sample.time is None else self.sample.time[moved]
        settled[moved] = enrolled[moved] + waited
        return replace(self, enrolled=enrolled, settled=settled)


@dataclass(frozen=True)
class Measured:
    """A secondary endpoint's outcomes. Each is known `delay` days after enrolment, unless the patient is `lost`."""

    sample: Sample
    delay: float
    lost: Array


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
        self._doses = len(protocol.doses)
        self._offsets = np.array([one.offset for one in comparisons_of(protocol)])[self._subtrial * self._doses]
        self._required = [Population(of_endpoint(protocol, one)) for one in protocol.required]
        # Whether every trial has its patients on the same days, whatever is stopped.
        self.arrives_alike = self._mean_gap is None and not (
            protocol.simulation.dropout or protocol.endpoint.follows_up or protocol.arms.doses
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
        self._each_dose_per_block = ratio.numerator
        self._block = ratio.numerator * len(self._protocol.doses) + ratio.denominator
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
        """Each patient's dose, by its place; a control's is past the last."""
        if not self._protocol.randomised:
            return np.zeros(self._subtrial.size, int)
        shuffled_blocks = rng.random((self._blocks, self._block)).argsort(axis=1)
        return np.asarray(shuffled_blocks.ravel()[self._slots] // self._each_dose_per_block).clip(max=self._doses)

    def draw(self, benefits: Array, rng: np.random.Generator, secondary: Sequence[Array] = ()) -> Cohort:
        """`benefits` are by comparison, and `secondary` has the like for each required endpoint, or is empty."""
        assumed = self._protocol.simulation
        count = self._subtrial.size
        # The order of these draws fixes every seeded result.
        dose = self._randomise(rng)
        wellness = rng.standard_normal(count) if self._required else None
        sample = self._outcomes(dose, benefits, wellness, rng)
        enrolled = self._in_step
        if self._mean_gap is not None:
            # Poisson arrivals, with each subtrial's clock starting at zero.
            gaps = rng.exponential(self._mean_gap)
            elapsed = np.cumsum(gaps)
            enrolled = elapsed - (elapsed - gaps)[self._firsts][self._subtrial]
        if self._protocol.endpoint.follows_up:
            sample = self._censored(sample, rng)
            lost = np.zeros(count, bool)
            waited = sample.time
        else:
            lost = rng.random(count) < assumed.dropout
            # A patient who drops out does so at a uniform time before the outcome was due.
            waited = assumed.outcome_delay_days * np.where(lost, rng.random(count), 1.0)
        required = tuple(
            population._measured(dose, own, wellness, None if sample.time is not None else lost, rng)
            for population, own in zip(self._required, secondary, strict=False)
        )
        return Cohort(sample, enrolled, enrolled + waited, lost, dose if self._protocol.arms.doses else None, required)

    def _outcomes(self, dose: Array, benefits: Array, wellness: Array | None, rng: np.random.Generator) -> Sample:
        """Equation (12): outcomes about gamma_0 + z'gamma + T theta, drawn as the kind of endpoint has it.

        Several endpoints are joined by a Gaussian copula: each has the score sqrt(r) w + sqrt(1 - r) e, where w is
        the patient's `wellness`, which they share, and r the correlation.
        """
        endpoint = self._protocol.endpoint
        count = self._subtrial.size
        treated = dose < self._doses
        covariates = rng.standard_normal((count, self._means.size))
        untreated: Array | float = self._intercept
        if covariates.size:  # Arithmetic on empty arrays takes time too, and a single-arm trial has little else.
            covariates = self._means + self._sds * covariates
            untreated = self._intercept + covariates @ self._slopes
        comparison = self._subtrial if self._doses == 1 else self._subtrial * self._doses + dose % self._doses
        predictor = untreated + treated * (endpoint.sign * benefits)[comparison] + self._offsets
        if wellness is None:
            outcome = self._statistics.draw_outcomes(predictor, self._sd, rng)
        else:
            correlation = self._protocol.simulation.correlation
            scores = np.sqrt(correlation) * wellness + np.sqrt(1 - correlation) * rng.standard_normal(count)
            outcome = self._statistics.outcomes_at(predictor, self._sd, endpoint.sign * scores)
        if endpoint.factors:
            covariates = np.hstack((covariates, rng.random((count, len(endpoint.factors))) < 0.5))
        return Sample(self._subtrial, treated, outcome, covariates)

    def _measured(
        self, dose: Array, benefits: Array, wellness: Array | None, lost: Array | None, rng: np.random.Generator
    ) -> Measured:
        """Of a secondary endpoint. Those `lost` to the primary are lost to it; a time is censored instead."""
        assumed = self._protocol.simulation
        sample = self._outcomes(dose, benefits, wellness, rng)
        if self._protocol.endpoint.follows_up:
            return Measured(self._censored(sample, rng), 0.0, np.zeros(dose.size, bool))
        lost = rng.random(dose.size) < assumed.dropout if lost is None else lost
        return Measured(sample, assumed.outcome_delay_days, lost)

    def _censored(self, sample: Sample, rng: np.random.Generator) -> Sample:
        """From times to the event: whether each is seen to have it, and the days to that or to censoring.

        Dropout has a constant hazard, the same in every arm, at which a typical control leaves first with its chance.
        """
        endpoint = self._protocol.endpoint
        dropout = self._protocol.simulation.dropout
        times = sample.outcome
        limits = np.full(times.size, endpoint.max_follow_up or np.inf)
        if dropout:
            hazard = np.exp(self._statistics.simulated_intercept(0.0)) * dropout / (1 - dropout)
            limits = np.minimum(limits, rng.standard_exponential(times.size) / hazard)
        days = np.minimum(times, limits) * endpoint.days_per_unit
        return replace(sample, outcome=(times <= limits).astype(float), time=days)


def assuming(protocol: Protocol, value: float | None) -> Protocol:
    """To draw patients from, with another SD or control rate. They are still analysed under the protocol as it was."""
    assumption = kind_of(protocol).assumption()
    if value is None or assumption is None:
        return protocol
    return protocol.model_copy(update={"endpoint": protocol.endpoint.model_copy(update={assumption.key: value})})


def missing_assumptions(protocol: Protocol) -> list[Problem]:
    problems = kind_of(protocol).statistics().missing_assumptions()
    dated = any(look.on for look in protocol.looks)
    delayed = bool(protocol.simulation.outcome_delay_days)
    for number, secondary in enumerate(protocol.secondary, 1):
        if secondary.go:
            own = kind_of(of_endpoint(protocol, secondary)).statistics().missing_assumptions()
            problems += [Problem(one.where.replace("endpoint", f"secondary[{number}]"), one.message) for one in own]
            delayed = delayed or secondary.follows_up or bool(secondary.outcome_delay_days)
    if (dated or delayed) and not protocol.subtrials[0].per_month:
        message = "is needed to simulate dated looks or delayed outcomes. Give each subtrial's patients a month."
        problems.append(Problem("subtrials.per_month", message))
    if dated and protocol.trial.start is None:
        problems.append(Problem("trial.start", "is needed to simulate dated looks. Give the day that accrual opens."))
    for number, look in enumerate(protocol.looks, 1):
        if look.go and (look.deaths or look.serious):
            message = "is on a look that harm brings on, and harm is not simulated. Move it to a look of its own."
            problems.append(Problem(f"looks[{number}].go", message))
    return problems
