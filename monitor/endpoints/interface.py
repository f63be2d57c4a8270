"""What a kind of endpoint provides. What has a default here is right for any two arms; the rest must be written.

A `Kind` is light, since `status` and `load` need one. Its `Statistics` bring NumPy and the compiled model with them.
"""

from __future__ import annotations

import typing
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any, ClassVar

from monitor.common.errors import Problem
from monitor.common.labels import counted
from monitor.common.tables import Table
from monitor.endpoints.course import Course, PatientsByArm, Standing
from monitor.endpoints.effects import EffectFormat
from monitor.endpoints.terms import Crossing, Terms
from monitor.protocol.comparisons import Comparison, comparisons_of
from monitor.protocol.plan import Protocol
from monitor.records.patients import Patient
from monitor.result_types.analysis import Density, Effect, Estimate, Rate, SubtrialResult, TippingPoint

if TYPE_CHECKING:
    from numpy.random import Generator

    from monitor.endpoints.completion import Completion, TrialSoFar
    from monitor.endpoints.tipping import MissingOutcomes
    from monitor.model.arrays import Array
    from monitor.model.fit import Posteriors
    from monitor.model.mixtures import FirstStage
    from monitor.model.working_scale import WorkingData

# From a cell to the value to store, or to None where the cell says that it is unknown.
CellReader = Callable[[Any], Any]
# One comparison's outcomes: a list for each of its arms, the treated one first.
OutcomesByArm = Sequence[Sequence[float]]


@dataclass(frozen=True)
class CellReaders:
    """The ways in which intake can read a column."""

    codes: Callable[[Mapping[str, object], str], CellReader]  # given their meanings, and advice for any other cell
    numbers: Callable[[tuple[float, float] | None], CellReader]  # given the range that they must lie in, if any


@dataclass(frozen=True)
class Assumption:
    """The one planning value that error rates depend on, and that the trial may prove wrong."""

    key: str  # under [endpoint]
    noun: str
    planned: float
    halved: float
    doubled: float


@dataclass(frozen=True)
class Observed:
    value: float
    lower: float
    upper: float


class Kind(ABC):
    effect: ClassVar[Effect]
    stores_numbers: ClassVar[bool]  # as its outcomes, rather than codes
    counts_events: ClassVar[bool]
    no_contrast: ClassVar[str] = "all outcomes are identical"  # why `Statistics.may_have_a_go` may be false

    def __init__(self, protocol: Protocol) -> None:
        self.protocol = protocol

    def doubts(self) -> list[str]:
        """Settings that are allowed, but probably a mistake. They need no data, so they are open."""
        return []

    def cautions(self, patients: Sequence[Patient]) -> list[str]:
        """Why an analysis of these patients may mislead. They may count by arm, so they are closed."""
        return []

    @abstractmethod
    def outcome_reader(self, read: CellReaders) -> CellReader:
        """How a cell of the outcome's column is read."""

    @abstractmethod
    def outlier_sd(self) -> float | None:
        """The least SD by which an outcome is judged an outlier; None where no outcome can be one."""

    @abstractmethod
    def benefit_at(self, comparison: Comparison, rate: float) -> float | None:
        """The benefit of a treatment with this rate of events; None where the protocol gives rates no meaning."""

    @abstractmethod
    def assumption(self) -> Assumption | None: ...

    @abstractmethod
    def search_span(self, assumed: Sequence[float]) -> float:
        """How far above the null a calibration looks by default, given the values of the assumption in play."""

    @abstractmethod
    def wording(self, effects: EffectFormat) -> Wording: ...

    @abstractmethod
    def statistics(self) -> Statistics:
        """Imported only now."""


class Wording(ABC):
    """How reports speak of this endpoint, in the outcome's own name and units."""

    unnamed: ClassVar[str]  # what an outcome is called where the protocol does not name it
    patients: ClassVar[str] = "Patients, treated / control"
    compared: ClassVar[str] = "Treatment against control"
    benefits: ClassVar[str] = "benefit"  # what a scenario is stated in
    terms: ClassVar[Terms] = Terms()

    def __init__(self, protocol: Protocol, effects: EffectFormat) -> None:
        self.protocol = protocol
        self.effects = effects

    @property
    def outcome(self) -> str:
        column = self.protocol.column_of("outcome").name
        described = self.unnamed if column == "outcome" else f"{self.unnamed} ({column})"
        name = self.protocol.endpoint.name or described
        if self.protocol.endpoint.change_from and "change" not in name.casefold():
            return f"change in {name}"
        return name

    def comparison(self, subtrial: str) -> Comparison:
        return next(one for one in comparisons_of(self.protocol) if one.subtrial == subtrial)

    def margin(self, subtrial: str) -> float:
        """The effect at which the subtrial's benefit equals its margin."""
        return self.protocol.endpoint.sign * self.comparison(subtrial).margin

    def plotted(self, subtrial: str, effect: float) -> float:
        """Where an effect stands on a chart's axis."""
        return effect

    def plotted_estimate(self, estimate: Estimate) -> tuple[float, float, float]:
        return estimate.mean, estimate.lower, estimate.upper

    def plotted_density(self, subtrial: str, density: Density) -> Density:
        return density

    def benefit(self, subtrial: str, benefit: float) -> str:
        """A true benefit, as a simulation's scenario has it."""
        return f"{benefit:g}"

    def assumption_observed(self, results: Sequence[SubtrialResult], chance: float) -> Observed | None:
        """The kind's `Assumption` as these subtrials show it, with an interval that has this chance of missing it."""
        return None

    def assumption_value(self, value: float) -> str:
        return f"{value:.3g}"

    def described(self) -> str:
        """The endpoint, and which way is better."""
        return f"{self.outcome[0].upper()}{self.outcome[1:]}; {self.direction()}"

    def direction(self) -> str:
        return f"{self.protocol.endpoint.better} is better"

    def codes_to_check(self) -> str:
        """For page one, where codes are easily reversed; or nothing."""
        return ""

    def information(self, results: Sequence[SubtrialResult]) -> str:
        """What a look at these subtrials has to go on."""
        names = {result.id for result in results}
        outcomes = sum(result.analysed for result in results)
        planned = sum(one.size for one in self.protocol.subtrials if one.id in names)
        return (
            f"{outcomes / planned:.0%} of the planned information: "
            f"the outcomes of {outcomes:,} patients, of {planned:,} planned"
        )

    def needed(self) -> str:
        """What makes a subtrial evaluable."""
        patients = counted(self.protocol.decision.min_per_arm, "patient")
        return f"{patients} with an outcome{' in each arm' if self.protocol.randomised else ''}"

    def states(self, standing: Standing) -> dict[str, int]:
        """Where those with an outcome stand, if having one is not the end of it."""
        return {}

    def course(self, groups: PatientsByArm, cut_off: date) -> Course | None:
        """Outcomes over time, shown in place of `outcomes_table`. `groups` has each subtrial, and any total."""
        return None

    @abstractmethod
    def effect_name(self) -> str:
        """Such as "Odds ratio for relapse"."""

    @abstractmethod
    def claim(self, subtrial: str) -> str:
        """What the probability is the probability of."""

    @abstractmethod
    def benefit_units(self) -> str:
        """What follows the number of a true benefit, with its space."""

    @abstractmethod
    def codes(self) -> list[str]:
        """What the outcome's codes were taken to mean, for the committee to check."""

    @abstractmethod
    def assumption(self) -> str:
        """What a simulation assumes of the outcomes."""

    @abstractmethod
    def observed(self, outcomes: OutcomesByArm) -> str:
        """A sentence for page one, or nothing."""

    def counting_the_lost(self, outcomes: OutcomesByArm, lost: int) -> str:
        """What was observed, with those who withdrew with no outcome taken as failures, where that is the custom."""
        return ""

    @abstractmethod
    def outcomes_table(self, outcomes: Mapping[str, OutcomesByArm]) -> Table:
        """The outcomes as observed, by subtrial."""

    @abstractmethod
    def tipping_point(self, point: TippingPoint, crossing: Crossing) -> str:
        """What the missing outcomes would have to be."""


class Nuisance(typing.Protocol):
    """All of one comparison's parameters but its effect, for predicting further patients."""

    def draw(self, effect: float, rng: Generator) -> tuple[Array, float]:
        """The intercept and slopes given this effect, and the SD to draw outcomes with."""


class Statistics(ABC):
    """The first stage, which is all that borrowing needs of an endpoint; and what simulation needs."""

    def __init__(self, protocol: Protocol) -> None:
        self.protocol = protocol

    @abstractmethod
    def working_scale(self, outcomes: Array) -> tuple[float, float]:
        """The origin and the unit that bring these outcomes to the scale of the priors."""

    @abstractmethod
    def first_stage(self, data: WorkingData) -> FirstStage:
        """Each evaluable comparison's operational posterior: equation 2 of the paper."""

    def may_have_a_go(self, data: WorkingData) -> Array:
        """For each evaluable comparison. Where all its outcomes are identical, a Go would be borrowed whole."""
        return data.varied

    def rates(self, posteriors: Posteriors, comparisons: Sequence[Comparison]) -> list[Rate | None]:
        """For each evaluable comparison, the rate that its effect implies, if it implies one."""
        return [None] * len(comparisons)

    @abstractmethod
    def is_sampled(self) -> bool:
        """Whether results are held to the wider of the two stated accuracies."""

    @abstractmethod
    def warnings(self, results: Sequence[SubtrialResult]) -> Iterator[str]:
        """Signs that the priors do not suit the data."""

    @abstractmethod
    def tipping_point(self, missing: MissingOutcomes) -> TippingPoint | None: ...

    @abstractmethod
    def missing_assumptions(self) -> list[Problem]:
        """What the protocol would have to say before its trials could be simulated."""

    @abstractmethod
    def simulated_sd(self) -> float:
        """The SD that outcomes are drawn with, against which the covariates' strength is set."""

    @abstractmethod
    def simulated_intercept(self, covariate_term: float) -> float:
        """`covariate_term` is what the covariates, at their means, add to the linear predictor."""

    @abstractmethod
    def draw_outcomes(self, predictor: Array, sd: float, rng: Generator) -> Array:
        """An outcome for each value of the linear predictor."""

    @abstractmethod
    def outcomes_at(self, predictor: Array, sd: float, scores: Array) -> Array:
        """As `draw_outcomes`, but at these standard normal scores. A higher one is a higher outcome, or an event."""

    @abstractmethod
    def standard_error(self, patients: float) -> float:
        """Roughly that of the effect, in a comparison of this many patients."""

    @abstractmethod
    def completion(self, so_far: TrialSoFar) -> Completion:
        """How to draw the rest of the trial, given the effects."""


class CountedStatistics(Statistics):
    """Those of a kind whose first stage needs only counts, so that one fit serves every sample with the same ones."""

    @abstractmethod
    def stage_from_counts(
        self, patients: Sequence[int], events: Sequence[int], offsets: Sequence[float]
    ) -> FirstStage: ...
