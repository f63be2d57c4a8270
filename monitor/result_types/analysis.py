"""What an analysis yields."""

from dataclasses import dataclass, field, replace
from typing import Literal

from monitor.protocol.comparisons import comparison_name
from monitor.protocol.rule import Thresholds
from monitor.protocol.vocabulary import Method, Recommendation
from monitor.result_types.safety import Safety

# The search for a tipping point ends at this many planning SDs.
PLAUSIBLE_SHIFT = 5.0
# A patient is far from the rest of a subtrial beyond this many of their SDs.
FAR = 4.0
Effect = Literal["difference", "log odds ratio", "log hazard ratio"]


@dataclass(frozen=True)
class Rate:
    """The posterior mean and 95% interval of a single-arm subtrial's rate of events."""

    mean: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Estimate:
    """A posterior of the effect (treatment less what it is compared with), and the recommendation that follows."""

    mean: float
    sd: float
    lower: float
    upper: float
    probability: float
    recommendation: Recommendation
    rate: Rate | None = None


@dataclass(frozen=True)
class Density:
    effects: tuple[float, ...]
    heights: tuple[float, ...]


@dataclass(frozen=True)
class Predictive:
    """The chance of a final Go, from `draws` completed trials; `failed` more could not be computed.

    Each patient still to come was lost with the chance `dropout`.
    """

    probability: float
    monte_carlo_error: float
    draws: int
    failed: int
    dropout: float = 0.0


@dataclass(frozen=True)
class Boundary:
    """Where a spending function's threshold, Phi(z), came from: it was set at this many analysed `patients`, or events.

    That was at an earlier look if this one had nothing new to test. After the `last`, nothing is left to spend.
    """

    patients: int
    z: float
    last: bool


@dataclass(frozen=True)
class TippingPoint:
    """How far the outcomes lost to withdrawal would have to differ for the probability to cross `threshold`.

    A continuous endpoint has a `shift` in the outcome's units, positive in the treatment's favour. Any other has
    `events` among the missing treated patients and controls. Both are None where nothing plausible crosses it.

    `adds_information` is true only of one stored by an earlier version, which counted filled-in outcomes as observed.
    """

    missing_treatment: int
    missing_control: int
    threshold: float
    shift: float | None = None
    events: tuple[int, int] | None = None
    adds_information: bool = True


@dataclass(frozen=True)
class Influence:
    """A far patient without whom a subtrial would have another `recommendation`, at this `probability`.

    `subtrial` is the patient's own, which may be a lender. The patient is `distance` SDs from the rest of it in
    `covariate`, or in the outcome where that is None.
    """

    patient: str
    subtrial: str
    covariate: str | None
    distance: float
    probability: float | None
    recommendation: Recommendation


@dataclass(frozen=True)
class SubtrialResult:
    """One subtrial under the deciding method. The estimates are None where it is not evaluable.

    `judged` is false where the look is not one of its own, and `thresholds` are those that it was held against.
    In a single-arm trial, `rate_to_beat` is the `reference_rate` moved by the margin.
    `threshold` is the one for Go, if it was judged against one. `information` is its analysed patients over its size;
    or, for a time to an event, its `events` over those planned.
    """

    id: str
    n_treatment: int
    n_control: int
    recommendation: Recommendation
    mean: float | None = None
    sd: float | None = None
    lower: float | None = None
    upper: float | None = None
    probability: float | None = None
    distances: dict[str, float] = field(default_factory=dict)
    weights: dict[str, float] = field(default_factory=dict)
    patients_borrowed: float | None = None
    identical_outcomes: bool = False
    residual_sd: float | None = None
    numerical_error: float | None = None
    methods: dict[Method, Estimate] = field(default_factory=dict)
    probability_by_s0: dict[str, float | None] = field(default_factory=dict)
    probability_without: dict[str, float | None] = field(default_factory=dict)
    densities: dict[Method, Density] = field(default_factory=dict)
    predictive: Predictive | None = None
    tipping_point: TippingPoint | None = None
    events_treatment: int | None = None
    events_control: int | None = None
    rate: Rate | None = None
    judged: bool = True
    thresholds: Thresholds = field(default_factory=Thresholds)
    threshold: float | None = None
    information: float | None = None
    boundary: Boundary | None = None
    margin: float | None = None
    efficacy: Recommendation | None = None  # what it would have been, where a safety rule changed the recommendation
    reference_rate: float | None = None
    rate_to_beat: float | None = None
    influence: tuple[Influence, ...] | None = None  # None where it was not looked for
    events: int | None = None
    dose: str | None = None
    withheld_by: tuple[str, ...] = ()  # the required endpoints that deny it the Go which the primary would give

    @property
    def name(self) -> str:
        return comparison_name(self.id, self.dose)

    @property
    def analysed(self) -> int:
        return self.n_treatment + self.n_control

    @property
    def informed_by(self) -> int:
        """The count that its information is measured in."""
        return self.analysed if self.events is None else self.events


@dataclass(frozen=True)
class SecondaryResult:
    """A further endpoint, analysed as if it were the primary. It is required for a Go where it has a `go`.

    A subtrial's `recommendation` here is "go" where it meets that requirement, and never more than that.
    `not_analysed` says why there are no estimates, if there are none; the subtrials then have only their counts.
    """

    id: str
    subtrials: tuple[SubtrialResult, ...]
    effect: Effect
    margin: float
    go: float | None = None
    not_analysed: str | None = None


@dataclass(frozen=True)
class CrossCheck:
    """The verdict of the PyMC twin. It names what differs but holds no estimate, so it does not unblind.

    `ran` is false where PyMC cannot run on this machine, which says nothing about the results.
    """

    agrees: bool
    message: str
    r_hat: float | None = None
    effective_sample_size: float | None = None
    divergences: int | None = None
    differences: tuple[str, ...] = ()
    ran: bool = True


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """`margin` and `thresholds` are the whole trial's. A subtrial may have its own."""

    method: Method
    effect: Effect
    margin: float
    thresholds: Thresholds
    seed: int
    subtrials: tuple[SubtrialResult, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    crosscheck: CrossCheck | None = None
    design: str = "randomised"
    safety: Safety | None = None
    secondary: tuple[SecondaryResult, ...] = ()

    def of_dose(self, dose: str | None) -> "Analysis":
        """One dose's results, one for each subtrial."""
        if dose is None:
            return self

        def own(results: tuple[SubtrialResult, ...]) -> tuple[SubtrialResult, ...]:
            return tuple(one for one in results if one.dose == dose)

        secondary = tuple(replace(one, subtrials=own(one.subtrials)) for one in self.secondary)
        return replace(self, subtrials=own(self.subtrials), secondary=secondary)

    def of_endpoint(self, secondary: SecondaryResult) -> "Analysis":
        """As if that endpoint were the primary."""
        return replace(
            self, subtrials=secondary.subtrials, effect=secondary.effect, margin=secondary.margin, secondary=()
        )
