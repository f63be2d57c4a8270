"""What simulation and calibration yield. Each `_error` is a Monte Carlo standard error."""

from dataclasses import dataclass, field

from monitor.protocol.comparisons import comparison_name
from monitor.protocol.vocabulary import Control, ErrorRate, Method, Shape


@dataclass(frozen=True)
class LookRates:
    """How often a subtrial is recommended to end at one planned look, all its repeats together."""

    look: str
    go: float
    go_error: float
    no_go: float
    no_go_error: float


@dataclass(frozen=True)
class SubtrialCharacteristics:
    """Estimates are of the benefit, at the look that ended the subtrial; None where it never had one.

    With doses there is one of these for each, and `mean_size` is still the whole subtrial's.
    """

    id: str
    effect: float
    go: float
    go_error: float
    no_go: float
    no_go_error: float
    undecided: float
    undecided_error: float
    mean_size: float
    mean_size_error: float
    bias: float | None
    bias_error: float | None
    mse: float | None
    mse_error: float | None
    interval_width: float | None
    interval_width_error: float | None
    coverage: float | None
    coverage_error: float | None
    looks: tuple[LookRates, ...]
    dose: str | None = None

    @property
    def name(self) -> str:
        return comparison_name(self.id, self.dose)


@dataclass(frozen=True, kw_only=True)
class Characteristics:
    """One scenario under one method. A trial with a failed fit stays in every rate; that look recommends nothing.

    `wrong_go` is by subtrial, for any of its doses. `secondary_effects` are the true benefits of required endpoints.
    `mean_months` run to the last look, where the protocol gives a pace of accrual.
    """

    method: Method
    trials: int
    failed_fits: int
    any_wrong_go: float
    any_wrong_go_error: float
    subtrials: tuple[SubtrialCharacteristics, ...]
    wrong_go: dict[str, float] = field(default_factory=dict)
    secondary_effects: dict[str, tuple[float, ...]] = field(default_factory=dict)
    mean_months: float | None = None


@dataclass(frozen=True)
class CountRule:
    """A single-arm subtrial's rule at one look, without borrowing: the counts of events that end it, if any do.

    `go` and `no_go` are the least extreme such counts. `exact` is false where the number of patients may differ.
    """

    id: str
    look: str
    patients: int
    exact: bool
    go: int | None
    no_go: int | None


@dataclass(frozen=True, kw_only=True)
class SimulationResults(Characteristics):
    """The first scenario under the first method, with every combination in `runs`."""

    seed: int
    null: float
    runs: tuple[Characteristics, ...]
    count_rules: tuple[CountRule, ...] = ()


@dataclass(frozen=True)
class NullScenario:
    """`assumed` is the true residual SD, or the true control rate."""

    effects: tuple[float, ...]
    wrong_go: float
    wrong_go_error: float
    assumed: float | None = None


@dataclass(frozen=True)
class Power:
    """The chance of a Go in a subtrial that has the target effect."""

    id: str
    power: float
    power_error: float
    without_borrowing: float
    without_borrowing_error: float
    dose: str | None = None


@dataclass(frozen=True)
class WorkingPower:
    """When `working` subtrials have the target effect, and the rest are at the null."""

    working: int
    power: tuple[Power, ...]


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """`go` has a threshold for each look that has one, the final look last. Every rate is from fresh seeds.

    Under spending it is `nominal_alpha` that is calibrated, and `go` shows what that gives at the mean information.
    `power` is for when every subtrial works. `stress` has the worst rates at half and double the SD or control odds.
    """

    go: tuple[float, ...]
    z: tuple[float, ...]
    looks: tuple[str, ...]
    alpha: float
    shape: Shape
    error: ErrorRate
    null: float
    target: float
    trials: int
    seed: int
    confirmed: bool
    worst_wrong_go: float
    worst_wrong_go_error: float
    failed_fits: int
    scenarios: tuple[NullScenario, ...]
    power: tuple[Power, ...]
    go_without_borrowing: tuple[float, ...]
    warnings: tuple[str, ...] = ()
    targets: tuple[float, ...] = ()  # by subtrial, where they differ; `target` is then the least
    control: Control
    max_benefit: float
    still_rising: bool
    searched: int
    covered: tuple[float, ...]
    nominal_alpha: float | None
    side_trials: int
    go_at_margin: float
    go_at_margin_error: float
    stress: tuple[NullScenario, ...]
    coverage: float | None
    power_by_working: tuple[WorkingPower, ...]
    secondary_targets: dict[str, float] = field(default_factory=dict)  # of required endpoints, for the power


@dataclass(frozen=True)
class Sizing:
    """`power` is that of the weakest of the `working` subtrials, on fresh seeds."""

    sizes: dict[str, int]
    power: float
    power_error: float
    asked_power: float
    working: int
    calibration: Calibration
    events: dict[str, int] = field(default_factory=dict)  # where the protocol plans them
