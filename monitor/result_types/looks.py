"""A look: as it fell due, as it was completed, and as blinded people may know it."""

from dataclasses import dataclass
from datetime import date, datetime

from monitor.protocol.look_identity import LookIdentity, identity_of
from monitor.protocol.rule import Thresholds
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
    def identity(self) -> LookIdentity:
        return identity_of(self.key)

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
