"""The protocol: one frozen class for each table of the TOML file. docs/protocol.md explains every key."""

import hashlib
import json
from datetime import date, datetime
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field

from monitor.common import limits
from monitor.common.labels import label_key
from monitor.protocol import values as v
from monitor.protocol.kinds import KEYS_BY_KIND, kind_name
from monitor.protocol.section import Section
from monitor.protocol.sources import Column, Files, Mapped, Redcap
from monitor.protocol.vocabulary import (
    DAYS_PER_UNIT,
    FIXED_FIELDS,
    FOLLOW_UP,
    OUTCOME_FIELDS,
    Arm,
    Control,
    ErrorRate,
    Method,
    Shape,
)

_GO = "write a probability above 0 and below 1; or false, for a look that gives no Go"
_WHICH_EVENTS = 'write "serious", "fatal", "any", or a table such as { terms = ["Rash"], min_severity = "SEVERE" }'


class TrialSection(Section):
    title: v.Label
    timezone: v.Zone = "UTC"
    start: v.Day | None = None
    treatment: v.Label | None = None
    design: Literal["randomised", "single-arm"] = "randomised"


class Subtrial(Section):
    id: v.Label
    size: Annotated[v.Count, Field(le=limits.SUBTRIAL_SIZE)]
    per_month: v.PriorConstant | None = None
    reference_rate: v.Probability | None = None
    margin: v.Number | None = None
    codes: v.Labels = ()
    events: v.Count | None = None


class Arms(Section):
    treatment: v.SomeLabels = ()
    control: v.SomeLabels
    other: v.Labels = ()
    doses: Annotated[dict[v.Label, v.SomeLabels], Field(max_length=limits.DOSES), AfterValidator(v.FrozenDict)] = Field(
        default_factory=v.FrozenDict
    )

    @property
    def by_code(self) -> dict[str, Arm]:
        return dict.fromkeys(self.dose_by_code, Arm.TREATMENT) | {
            code: arm for arm in Arm for code in getattr(self, arm)
        }

    @property
    def dose_by_code(self) -> dict[str, str]:
        return {code: dose for dose, codes in self.doses.items() for code in codes}

    @property
    def meaning_by_code(self) -> dict[str, str]:
        """Two codes are the same arm if they have the same one."""
        return {**self.by_code, **self.dose_by_code}


def _no_arms() -> Arms:
    """A single-arm trial's files have no codes for arms."""
    return Arms.model_construct(treatment=(), control=(), other=())


class Endpoint(Section):
    type: Literal["continuous", "binary", "time-to-event"] = "continuous"
    better: Literal["higher", "lower"]
    name: v.Label | None = None
    units: v.Label | None = None
    sd: v.Positive | None = None
    range: tuple[v.Number, v.Number] | None = None
    event: v.Labels = ()
    no_event: v.Labels = ()
    control_rate: v.Probability | None = None
    reference_rate: v.Probability | None = None
    covariates: Annotated[v.Labels, Field(max_length=limits.COVARIATES)] = ()
    factors: Annotated[v.Labels, Field(max_length=limits.COVARIATES)] = ()
    change_from: v.Label | None = None
    time_unit: Annotated[Literal["days", "weeks", "months", "years"], BeforeValidator(v.plural)] = "days"
    max_follow_up: v.Positive | None = None
    control_median: v.Positive | None = None

    @property
    def binary(self) -> bool:
        return self.type == "binary"

    @property
    def follows_up(self) -> bool:
        """Whether an outcome is a status at a time, which later exports carry further."""
        return KEYS_BY_KIND[self.type].follows_up

    @property
    def days_per_unit(self) -> float:
        return DAYS_PER_UNIT[self.time_unit]

    @property
    def sign(self) -> float:
        """Benefit is the effect times this."""
        return 1.0 if self.better == "higher" else -1.0

    @property
    def adjusted_for(self) -> tuple[str, ...]:
        return self.covariates + self.factors

    @property
    def baseline_fields(self) -> tuple[str, ...]:
        """Those adjusted for, and the one that a change is measured from, which need not be among them."""
        return tuple(dict.fromkeys((*self.adjusted_for, *filter(None, [self.change_from]))))

    @property
    def planning_sd(self) -> float:
        """`sd`, which a continuous endpoint always has; 1 on the log odds scale."""
        return self.sd or 1.0

    @property
    def outcome_by_code(self) -> dict[str, float]:
        return dict.fromkeys(self.event, 1.0) | dict.fromkeys(self.no_event, 0.0)


class Secondary(Endpoint):
    """A further endpoint. With `go` it is required for a Go; without, it is for information."""

    id: v.Label
    outcome: Mapped
    outcome_on: Mapped | None = None
    follow_up: Mapped | None = None
    margin: v.Number = 0.0
    go: v.Probability | None = None
    outcome_delay_days: Annotated[v.Number, Field(ge=0, le=36500)] | None = None
    wait: v.Switch = False

    def is_awaited(self, lacking: int, analysed: int) -> bool:
        """Whether a subtrial's final look waits, when so many of its analysed patients may yet have this outcome."""
        return lacking > 0 if self.wait else lacking > analysed / 2

    @property
    def endpoint(self) -> Endpoint:
        keys = self.model_fields_set & Endpoint.model_fields.keys()
        return Endpoint.model_construct(**{key: getattr(self, key) for key in keys})

    @property
    def columns(self) -> dict[str, Column]:
        """Those that are mapped, under the names that the primary endpoint's have."""
        return {field: column for field in OUTCOME_FIELDS if (column := getattr(self, field))}

    def stored_name(self, field: str) -> str:
        return f"secondary.{self.id}.{field}"


class Model(Section):
    method: Method = Method.DISCREPANCY
    coefficients: Literal["separate", "shared"] = "separate"
    scale: Literal["standardised", "raw"] = "standardised"
    working_sd: v.PriorConstant = 0.4
    log_odds_unit: v.PriorConstant = 5.0
    effect_sd: v.PriorConstant | None = None
    coefficient_sd: v.PriorConstant | None = None
    coefficient_spread: v.PriorConstant = 1.0
    precision_shape: v.PriorConstant = 0.5
    precision_rate: v.PriorConstant = 0.005
    s0: v.PriorConstant = 0.15
    slab_lower: v.PriorConstant = 0.01
    slab_upper: v.PriorConstant = 1.0
    spike: v.PriorConstant = 100.0
    mu_sd: v.PriorConstant = 10.0
    tau_scale: v.PriorConstant = 0.125
    exchangeable: v.Probability = 0.5
    nex_sd: v.PriorConstant = 10.0
    sensitivity_s0: Annotated[tuple[v.PriorConstant, ...], Field(max_length=20)] = (0.15, 0.25, 0.35, 0.45)
    predictive_draws: Annotated[int, Field(strict=True, ge=0, le=1_000_000)] = 1000
    crosscheck: v.Switch = False
    seed: v.Seed = 1


class DecisionRule(Section):
    margin: v.Number = 0.0  # Only a single-arm design may leave it out.
    go: v.Probability = 0.975
    min_per_arm: v.Count = 3
    final: Literal["together", "each"] = "together"
    null: v.Number | None = None
    spending: Shape | None = None
    nominal_alpha: v.Probability = 0.025
    min_events: v.Count = 3


def _false_itself(value: object) -> object:
    """Python holds 0 equal to false, but `go = 0` would mean the very opposite."""
    return value if value is False else None


class PlannedLook(Section):
    outcomes: v.Count | None = None
    enrolled: v.Count | None = None
    outcomes_each: v.Count | None = None
    on: v.Moment | None = None
    every: v.Interval | None = None
    go: Annotated[v.Probability | Annotated[Literal[False], BeforeValidator(_false_itself)], v.either(_GO)] | None = (
        None
    )
    no_go: v.Probability | None = None
    per_subtrial: v.CountOrCounts | None = None
    deaths: v.Count | None = None
    serious: v.Count | None = None
    events: v.Count | None = None

    def count_for(self, subtrial: str) -> int | None:
        """The outcomes at which this is a look for that subtrial alone; None where it is not."""
        if isinstance(self.per_subtrial, dict):
            return self.per_subtrial.get(subtrial)
        return self.per_subtrial


class ConductColumns(Section):
    site: Mapped | None = None
    died_on: Mapped | None = None
    withdrawal_reason: Mapped | None = None
    treatment_ended_on: Mapped | None = None

    @property
    def by_field(self) -> dict[str, Column]:
        """Those that are mapped, under the names that they are stored by. A factor may be called plain `site`."""
        return {f"conduct.{key}": column for key, column in self if column is not None}


class AdverseEventColumns(Section):
    patient: v.SomeLabels | None = None
    term: v.Label
    id: v.Label | None = None
    serious: v.Label | None = None
    severity: v.Label | None = None
    body_system: v.Label | None = None
    onset_on: v.Label | None = None
    where: v.Where = Field(default_factory=v.FrozenDict)
    fatal: v.Label | None = None
    related: v.Label | None = None
    related_codes: v.Labels = ()
    outcome: v.Label | None = None
    ended_on: v.Label | None = None
    severity_order: v.Labels = ()


class EventFilter(Section):
    terms: v.Labels = ()
    min_severity: v.Label | None = None


class SafetyRule(Section):
    events: Annotated[Literal["serious", "fatal", "any"] | EventFilter, v.either(_WHICH_EVENTS)]
    limit: v.Probability | None = None
    excess: Annotated[v.Rate, Field(lt=1)] | None = None
    probability: v.Probability


class SimulatedCovariate(Section):
    mean: v.Number
    sd: v.Positive
    slope: v.Number


class Simulation(Section):
    outcome_delay_days: Annotated[v.Number, Field(ge=0, le=36500)] = 0.0
    dropout: Annotated[v.Number, Field(ge=0, lt=1)] = 0.0
    allocation: Annotated[v.Number, Field(ge=0.1, le=10)] = 1.0
    covariate_strength: Annotated[v.Number, Field(ge=0, lt=1)] = 0.5
    intercept: v.Number = 0.0
    correlation: Annotated[v.Number, Field(ge=0, lt=1)] = 0.0
    covariates: Annotated[dict[v.Label, SimulatedCovariate], AfterValidator(v.FrozenDict)] = Field(
        default_factory=v.FrozenDict
    )


class Evidence(Section):
    """What `calibrate` found for the design whose fingerprint is `design`."""

    design: v.Label
    alpha: v.Probability
    shape: Shape
    error: ErrorRate
    null: v.Number
    target: v.Number
    trials: v.Count
    seed: v.Seed
    scenarios: tuple[tuple[v.Number, ...], ...]
    wrong_go: tuple[v.Rate, ...]
    power: tuple[v.Rate, ...]
    power_without_borrowing: tuple[v.Rate, ...]
    targets: tuple[v.Number, ...] = ()
    secondary_targets: tuple[v.Number, ...] = ()
    # The rest are absent where the calibration tried a fixed list of scenarios, and made no search.
    control: Control | None = None
    max_benefit: v.Number | None = None
    still_rising: v.Switch = False
    covered: tuple[v.Positive, ...] = ()
    assumed: tuple[v.Positive, ...] = ()
    side_trials: v.Count | None = None
    go_at_margin: v.Rate | None = None
    stress: tuple[v.Positive, ...] = ()
    stress_wrong_go: tuple[v.Rate, ...] = ()
    coverage: v.Rate | None = None
    working: tuple[v.Count, ...] = ()
    power_by_working: tuple[tuple[v.Rate, ...], ...] = ()
    power_by_working_without_borrowing: tuple[tuple[v.Rate, ...], ...] = ()


class Notices(Section):
    host: v.Label
    port: Annotated[v.Count, Field(le=65535)] = 587
    security: Literal["starttls", "tls", "none"] = "starttls"
    sender: v.Address
    to: v.Addresses


class Protocol(Section):
    """A validated plan. Make one with `read_protocol`, which also checks the sections against each other."""

    trial: TrialSection
    subtrials: Annotated[tuple[Subtrial, ...], Field(min_length=1, max_length=limits.SUBTRIALS)]
    arms: Arms = Field(default_factory=_no_arms)
    endpoint: Endpoint
    model: Model = Field(default_factory=Model)
    decision: DecisionRule = Field(default_factory=DecisionRule)
    looks: Annotated[tuple[PlannedLook, ...], Field(max_length=limits.LOOKS)] = ()
    columns: Annotated[dict[v.Label, Mapped], AfterValidator(v.FrozenDict)] = Field(default_factory=v.FrozenDict)
    adverse_events: AdverseEventColumns | None = None
    files: Files = Field(default_factory=Files)
    simulation: Simulation = Field(default_factory=Simulation)
    calibration: Evidence | None = None
    notices: Notices | None = None
    conduct: ConductColumns = Field(default_factory=ConductColumns)
    safety_rules: Annotated[tuple[SafetyRule, ...], Field(max_length=limits.SAFETY_RULES)] = ()
    redcap: Redcap | None = None
    secondary: Annotated[tuple[Secondary, ...], Field(max_length=limits.SECONDARY_ENDPOINTS)] = ()

    @property
    def doses(self) -> tuple[str | None, ...]:
        """A trial with one treatment has one dose, which has no name."""
        return tuple(self.arms.doses) or (None,)

    @property
    def required(self) -> tuple[Secondary, ...]:
        """The secondary endpoints that a Go needs too."""
        return tuple(one for one in self.secondary if one.go)

    @property
    def baseline_fields(self) -> tuple[str, ...]:
        """Of every endpoint."""
        return tuple(dict.fromkeys(name for one in (self.endpoint, *self.secondary) for name in one.baseline_fields))

    @property
    def secondary_columns(self) -> dict[str, Column]:
        """Under the names that they are stored by."""
        return {one.stored_name(field): column for one in self.secondary for field, column in one.columns.items()}

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(subtrial.id for subtrial in self.subtrials)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(subtrial.size for subtrial in self.subtrials)

    @property
    def planned_information(self) -> tuple[int, ...]:
        """By subtrial, what full information is: its planned events if it has them, or else its patients."""
        return tuple(subtrial.events or subtrial.size for subtrial in self.subtrials)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.trial.timezone)

    @property
    def fields(self) -> tuple[str, ...]:
        """What is stored of a patient, besides the id."""
        fixed = tuple(name for name in FIXED_FIELDS[1:] if self.randomised or name != "arm")
        if self.endpoint.follows_up:
            fixed += (FOLLOW_UP,)
        return fixed + self.baseline_fields + tuple(self.conduct.by_field) + tuple(self.secondary_columns)

    @property
    def subtrial_by_code(self) -> dict[str, str]:
        """A subtrial's id is a code for it too, unless it is listed as another's."""
        listed = {code: subtrial.id for subtrial in self.subtrials for code in subtrial.codes}
        taken = set(map(label_key, listed))
        return {name: name for name in self.ids if label_key(name) not in taken} | listed

    @property
    def randomised(self) -> bool:
        return self.trial.design == "randomised"

    @property
    def kind(self) -> str:
        """The name of the kind of endpoint. Only `endpoints/`, the twin and the parser may act on it."""
        return kind_name(self.trial.design, self.endpoint.type)

    @property
    def effect_sd(self) -> float:
        return self.model.effect_sd or KEYS_BY_KIND[self.kind].effect_sd

    @property
    def coefficient_sd(self) -> float:
        return self.model.coefficient_sd or KEYS_BY_KIND[self.kind].coefficient_sd

    @property
    def null(self) -> float:
        """A Go is wrong at this benefit or less."""
        if self.decision.null is not None:
            return self.decision.null
        return self.calibration.null if self.calibration else 0.0

    def day_of(self, moment: datetime) -> date:
        """On the trial's own calendar."""
        return moment.astimezone(self.zone).date()

    def column_of(self, field: str) -> Column:
        mapped = self.columns.get(field) or self.conduct.by_field.get(field) or self.secondary_columns.get(field)
        return mapped or Column(column=(field,))

    def with_method(self, method: Method) -> "Protocol":
        return self.model_copy(update={"model": self.model.model_copy(update={"method": method})})

    def rules(self) -> dict[str, Any]:
        """The settings that can change a recommendation. Defaults are left out, so a new key changes no old design."""
        rules = self.model_dump(
            mode="json",
            exclude_defaults=True,
            include={"trial", "subtrials", "endpoint", "model", "decision", "looks", "safety_rules"},
            exclude={
                "trial": {"title", "timezone", "start", "treatment"},
                "subtrials": {"__all__": {"per_month", "codes"}},
                "endpoint": {"name", "units", "range", "control_rate", "control_median"},
                "decision": {"null"},
                "model": {"sensitivity_s0", "predictive_draws", "crosscheck"},
            },
        )
        # Stored fingerprints have the margin even where it is 0.
        rules["decision"] = {"margin": self.decision.margin, **rules.get("decision", {})}
        if self.arms.doses:
            rules["doses"] = list(self.arms.doses)
        if self.required:
            unruly = {"name", "units", "range", *OUTCOME_FIELDS}
            rules["secondary"] = [
                one.model_dump(mode="json", exclude_defaults=True, exclude=unruly) for one in self.required
            ]
        return rules

    @property
    def fingerprint(self) -> str:
        """A digest of everything that simulated error rates depend on."""
        conduct = [
            self.simulation.model_dump(mode="json", exclude_defaults=True),
            self.endpoint.control_rate or self.endpoint.control_median,
            [subtrial.per_month for subtrial in self.subtrials],
            str(self.trial.start) if any(look.on for look in self.looks) else None,
        ]
        # Safety rules are not simulated. They can only withhold a Go, so a calibrated rate still holds.
        rules = {name: settings for name, settings in self.rules().items() if settings and name != "safety_rules"}
        return hashlib.sha256(json.dumps([rules, conduct], sort_keys=True).encode()).hexdigest()[:16]

    @property
    def calibration_state(self) -> Literal["calibrated", "stale", "uncalibrated"]:
        if self.calibration is None:
            return "uncalibrated"
        fresh = self.calibration.design == self.fingerprint and self.calibration.null == self.null
        return "calibrated" if fresh else "stale"
