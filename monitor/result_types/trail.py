"""What the audit trail tells: its events, and the decisions and amendments among them."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from monitor.protocol.differences import Difference
from monitor.protocol.vocabulary import Verdict


@dataclass(frozen=True)
class Decision:
    """The committee's answer to a look. `advice` is for the sponsor's letter; `reason` never leaves the committee.

    With `withdraws_modify`, every earlier decision to modify that subtrial or dose no longer stands.
    """

    subtrial: str
    decision: Verdict
    look: int
    reason: str
    actor: str
    at: datetime
    event: int
    met_on: date | None = None
    advice: str = ""
    dose: str | None = None
    withdraws_modify: bool = False

    @property
    def only_withdraws(self) -> bool:
        """It takes advice back, and gives none in its place."""
        return self.withdraws_modify and self.decision is Verdict.MODIFY and not self.advice

    @property
    def stops(self) -> bool:
        return self.decision.stops

    @property
    def pauses(self) -> bool:
        return self.decision is Verdict.PAUSE


def in_force(decisions: Iterable[Decision], dose: str | None = None) -> dict[str, Decision]:
    """By subtrial, the decision that says whether that dose enrols: its latest, leaving out those to modify."""
    return {one.subtrial: one for one in decisions if one.decision is not Verdict.MODIFY and one.dose == dose}


def unbroken_stops(decisions: Iterable[Decision], dose: str) -> dict[str, list[Decision]]:
    """By subtrial in which the dose is stopped, its stops since it was last open, oldest first.

    One that replaces another, as a stop for safety may a No-go, does not move the time at which enrolment ended.
    """
    stops: dict[str, list[Decision]] = {}
    for one in decisions:
        if one.dose != dose or one.decision is Verdict.MODIFY:
            continue
        if one.stops:
            stops.setdefault(one.subtrial, []).append(one)
        else:
            stops.pop(one.subtrial, None)
    return stops


def current_decisions(decisions: Iterable[Decision], subtrial: str, dose: str | None) -> list[Decision]:
    """Of one subtrial or dose, the decision in force and those that came with it or since, oldest first."""
    history = [one for one in decisions if (one.subtrial, one.dose) == (subtrial, dose)]
    main = in_force(history, dose).get(subtrial)
    return [one for one in history if main is None or one.event >= main.event or one.look >= main.look]


def modifications(decisions: Sequence[Decision], subtrial: str, dose: str | None) -> list[Decision]:
    """The decisions to modify that stand."""
    withdrawals = (one for one in decisions if one.withdraws_modify and (one.subtrial, one.dose) == (subtrial, dose))
    since = max((one.event for one in withdrawals), default=0)
    return [
        one
        for one in current_decisions(decisions, subtrial, dose)
        if one.decision is Verdict.MODIFY and one.event >= since and not one.only_withdraws
    ]


def in_force_for_all(decisions: Sequence[Decision], doses: Sequence[str | None]) -> dict[str, Decision]:
    """By subtrial, the decision that leaves it most open, where every dose has one: it stops when all of them have."""
    by_dose = [in_force(decisions, dose) for dose in doses]
    return {
        name: max((own[name] for own in by_dose), key=lambda one: (not one.stops, not one.pauses, one.event))
        for name in by_dose[0]
        if all(name in own for own in by_dose)
    }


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
