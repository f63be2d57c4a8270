"""A look: as it fell due, as it was completed, and as blinded people may know it."""

from dataclasses import dataclass, field
from datetime import date, datetime

from monitor.protocol.look_identity import LookIdentity, identity_of
from monitor.protocol.rule import LookRule, Thresholds
from monitor.result_types.analysis import Analysis


@dataclass(frozen=True, kw_only=True)
class LookResults(Analysis):
    look: int
    final: bool
    repeats: int | None = None


@dataclass(frozen=True, kw_only=True)
class Look:
    """A look that fell due. Its data cut is the log up to event `position`, less what is dated after `day`.

    Withdrawals count up to `today`; a look that was stored without it counted them all. `repeats` is the number of
    the final look that this one takes again. `own_thresholds` are by subtrial, for those whose own look it is; the
    `complete` ones had had their own final look before it.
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
    own_thresholds: dict[str, Thresholds] = field(default_factory=dict)
    complete: tuple[str, ...] = ()
    reason: str = ""

    @property
    def identity(self) -> LookIdentity:
        return identity_of(self.key)

    @property
    def planned(self) -> bool:
        """A look that someone asked for has their reason."""
        return not self.reason

    @property
    def fills_plan(self) -> bool:
        """Planned, or asked for in place of a look that was."""
        return self.planned or self.thresholds.apply or bool(self.own_thresholds)

    @property
    def for_whole_trial(self) -> bool:
        identity = self.identity
        return not identity.own or bool(identity.counts or identity.on)

    @property
    def rule(self) -> LookRule:
        shared = self.thresholds if self.fills_plan and self.for_whole_trial else None
        return LookRule(shared, self.own_thresholds, frozenset(self.complete))

    def is_final_for(self, subtrial: str) -> bool:
        return self.rule.thresholds_for(subtrial).final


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
    subtrials: tuple[str, ...] = ()  # those for which it was a look of their own
