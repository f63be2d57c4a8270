"""What an analysis yields. These are stored as JSON, so a field may be added with a default but never removed."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cache
from typing import Any, Literal, TypeVar

from pydantic import TypeAdapter
from pydantic_core import to_jsonable_python

from monitor.protocol.rule import Thresholds
from monitor.protocol.vocabulary import Method, Recommendation, Verdict

# The search for a tipping point ends at this many planning SDs.
PLAUSIBLE_SHIFT = 5.0

_Result = TypeVar("_Result")
_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def as_json(result: object) -> Any:
    """Any result of the API as plain lists and dictionaries, exactly as `--json` prints it."""
    return to_jsonable_python(result)


def from_json(kind: type[_Result], document: Any) -> _Result:
    result: _Result = _adapter(kind).validate_python(document)
    return result


@dataclass(frozen=True)
class Estimate:
    """A posterior of the effect (treatment minus control), and the recommendation that follows from it."""

    mean: float
    sd: float
    lower: float
    upper: float
    probability: float
    recommendation: Recommendation


@dataclass(frozen=True)
class Density:
    effects: tuple[float, ...]
    heights: tuple[float, ...]


@dataclass(frozen=True)
class Predictive:
    """The chance of a final Go, from `draws` completed trials; `failed` more could not be computed."""

    probability: float
    monte_carlo_error: float
    draws: int
    failed: int


@dataclass(frozen=True)
class TippingPoint:
    """How far the outcomes lost to withdrawal would have to differ for the probability to cross `threshold`.

    A continuous endpoint has a `shift` in the outcome's units, positive in the treatment's favour. A binary one has
    `events` among the missing treated patients and controls. Both are None where nothing plausible crosses it.
    """

    missing_treatment: int
    missing_control: int
    threshold: float
    shift: float | None = None
    events: tuple[int, int] | None = None


@dataclass(frozen=True)
class SubtrialResult:
    """One subtrial under the deciding method. The estimates are None where it is not evaluable."""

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
    method: Method
    effect: Literal["difference", "log odds ratio"]
    margin: float
    thresholds: Thresholds
    seed: int
    subtrials: tuple[SubtrialResult, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    crosscheck: CrossCheck | None = None


@dataclass(frozen=True, kw_only=True)
class LookResults(Analysis):
    look: int
    final: bool
    repeats: int | None = None


@dataclass(frozen=True, kw_only=True)
class Look:
    """A look that fell due. Its data cut is the log up to event `position`, less what is dated after `day`.

    Withdrawals count up to `today`; a look that was stored without it counted them all. `repeats` is the number of
    the final look that this one takes again.
    """

    key: str
    trigger: str
    thresholds: Thresholds
    position: int
    protocol_version: int
    cut_at: datetime
    due_at: datetime
    day: date | None = None
    today: date | None = None
    repeats: int | None = None
    reason: str = ""

    @property
    def planned(self) -> bool:
        """A look that someone asked for has their reason."""
        return not self.reason

    @property
    def fills_plan(self) -> bool:
        """Planned, or asked for in place of a look that was."""
        return self.planned or self.thresholds.apply


@dataclass(frozen=True, kw_only=True)
class CompletedLook:
    """A look with its results, as stored. `head` is the hash of the audit event, numbered `event`, that recorded it."""

    number: int
    look: Look
    analysis: Analysis
    software: dict[str, str]
    completed_at: datetime
    event: int
    head: str


@dataclass(frozen=True)
class LookSummary:
    """What blinded people may know of a completed look."""

    look: int
    final: bool
    outcomes: int
    trigger: str
    at: datetime
    repeats: int | None = None


@dataclass(frozen=True)
class Decision:
    """The committee's answer to a look."""

    subtrial: str
    decision: Verdict
    look: int
    reason: str
    actor: str
    at: datetime
    event: int

    @property
    def stops(self) -> bool:
        return self.decision is not Verdict.CONTINUE


@dataclass(frozen=True)
class Difference:
    """One protocol key before and after an amendment; None where it was not set."""

    key: str
    old: Any
    new: Any


@dataclass(frozen=True)
class Amendment:
    """`rules_changed` lists the changes that bear on recommendations; `after_look` is 0 before any look."""

    version: int
    at: datetime
    reason: str
    differences: tuple[Difference, ...]
    rules_changed: tuple[str, ...]
    after_look: int

    @property
    def sections(self) -> list[str]:
        return list(dict.fromkeys(change.key.replace("[", ".").partition(".")[0] for change in self.differences))


@dataclass(frozen=True)
class AuditEvent:
    """One link of the audit trail. `closed` is None unless the reader asked to be unblinded."""

    number: int
    at: str
    actor: str
    kind: str
    reason: str
    content: str
    closed_digest: str
    previous: str
    hash: str
    closed: str | None = None

    @property
    def time(self) -> datetime:
        return datetime.fromisoformat(self.at)

    @property
    def details(self) -> dict[str, Any]:
        """`content`, parsed. The text is what was hashed."""
        return dict(json.loads(self.content))
