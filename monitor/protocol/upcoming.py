"""The looks still to come, and how far off each is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime

from monitor.protocol.accrual import Accrual, closed_if_complete, shortfalls
from monitor.protocol.look_identity import PastLooks, describe_count, describe_own
from monitor.protocol.plan import Protocol
from monitor.protocol.schedule import (
    FINAL_TRIGGER,
    awaited_own_looks,
    awaits_count,
    due_by_date,
    harms_needed,
    next_date,
)


@dataclass(frozen=True)
class Upcoming:
    """A look still to come, by whichever is first of its date and the patients that each count `needs`.

    `subtrial` is given where the look is that one's alone. `expected` is a blind forecast, where it waits for events.
    """

    trigger: str
    final: bool
    needs: dict[str, int]
    on: datetime | None
    outcomes_each: int = 0
    subtrial: str | None = None
    expected: date | None = None


def upcoming_looks(
    protocol: Protocol, accrual: Sequence[Accrual], past: PastLooks, now: datetime, harms: Mapping[str, int]
) -> list[Upcoming]:
    """In plan order. A count that stopped subtrials and withdrawals have put out of reach is not listed."""
    if past.final:
        return []
    accrual = closed_if_complete(accrual, past.complete)
    outstanding = sum(subtrial.outstanding for subtrial in accrual)
    places = outstanding - sum(subtrial.pending for subtrial in accrual)
    most = {"enrolled": places, "events": sum(subtrial.possible_events for subtrial in accrual)}
    overdue = {look.index: look.at for look in due_by_date(protocol, past, now)}
    upcoming = []
    for index, look in enumerate(protocol.looks):
        needs = {}
        if awaits_count(protocol, look, past, now):
            short = shortfalls(look, accrual)
            needs = {name: n for name, n in short.items() if n <= most.get(name, outstanding)}
            needs |= harms_needed(look, harms)
        triggers = [describe_count((name, getattr(look, name))) for name in needs]
        at = overdue.get(index) or next_date(protocol, look, past, now)
        local = at.astimezone(protocol.zone) if at else None
        if local:
            triggers.append(f"the date {local.date()}")
        if triggers:
            upcoming.append(Upcoming(" or ".join(triggers), False, needs, local, look.outcomes_each or 0))
    for subtrial, _, own in awaited_own_looks(protocol, accrual, past):
        _, count = own
        name, needed = ("outcomes", max(0, count - subtrial.outcomes)) if count else subtrial.needs_to_finish
        if not count or needed <= subtrial.outstanding:
            upcoming.append(Upcoming(describe_own(own), not count, {name: needed}, None, subtrial=subtrial.id))
    awaited = {accrual[0].needs_to_finish[0]: 0}
    for name, needed in (subtrial.needs_to_finish for subtrial in accrual if subtrial.id not in past.complete):
        awaited[name] += needed
    return [*upcoming, Upcoming(FINAL_TRIGGER, True, awaited, None)]
