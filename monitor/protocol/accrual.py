"""Counts of patients, and whether they meet a look's accrual trigger."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from monitor.protocol.plan import PlannedLook

COUNT_TRIGGERS = ("outcomes", "enrolled", "outcomes_each", "events")


@dataclass(frozen=True)
class Accrual:
    """One subtrial's counts, with all arms together.

    Only a time-to-event endpoint has `events`. Its `outcomes` are the patients with any follow-up, and of those,
    `followed` may yet have the event. `size` and `planned_events` are less what lapsed with the `dropped_doses`.
    """

    id: str
    size: int
    enrolled: int
    outcomes: int
    pending: int
    stopped: bool
    paused: bool = False
    events: int | None = None
    planned_events: int | None = None
    followed: int = 0
    dropped_doses: tuple[str, ...] = ()
    paused_doses: tuple[str, ...] = ()

    @property
    def withdrawn(self) -> int:
        """Patients who left without being analysed."""
        return self.enrolled - self.outcomes - self.pending

    @property
    def finished(self) -> bool:
        if self.stopped or (self.planned_events and (self.events or 0) >= self.planned_events):
            return True
        return self.enrolled >= self.size and not self.pending and not self.followed

    def is_ready(self, waiting: Collection[str]) -> bool:
        """For its final look. Those `waiting` for a required endpoint are not, unless they are stopped."""
        return self.finished and (self.stopped or self.id not in waiting)

    @property
    def information(self) -> int:
        """What a spending function counts."""
        return self.outcomes if self.events is None else self.events

    def resized(self, size: int) -> "Accrual":
        """With its planned events in proportion."""
        events = self.planned_events and max(1, round(self.planned_events * size / self.size))
        return replace(self, size=size, planned_events=events)

    @property
    def possible_events(self) -> int:
        """Still to come, were every patient to have one."""
        return self.followed + self.outstanding

    @property
    def needs_to_finish(self) -> tuple[str, int]:
        """What its final look waits for, and how many."""
        if self.events is None:
            return "outcomes", self.outstanding
        if self.planned_events:
            return "events", 0 if self.finished else min(self.planned_events - self.events, self.possible_events)
        return "followed", 0 if self.finished else self.possible_events

    @property
    def outstanding(self) -> int:
        """Outcomes still to come if the subtrial runs to its size."""
        return self.pending + (0 if self.stopped else max(0, self.size - self.enrolled))


def closed_if_complete(accrual: Sequence[Accrual], complete: Collection[str]) -> Sequence[Accrual]:
    """No look waits for a subtrial that has had its own final look, even one that came short of its size."""
    if not complete:
        return accrual
    return [replace(one, stopped=True) if one.id in complete else one for one in accrual]


def shortfalls(look: PlannedLook, accrual: Sequence[Accrual]) -> dict[str, int]:
    """How many patients each of a look's accrual triggers still needs."""
    needed = {}
    if look.outcomes:
        needed["outcomes"] = max(0, look.outcomes - sum(subtrial.outcomes for subtrial in accrual))
    if look.enrolled:
        needed["enrolled"] = max(0, look.enrolled - sum(subtrial.enrolled for subtrial in accrual))
    if look.outcomes_each:
        # A stopped or exhausted subtrial will never catch up, and must not hold the others back.
        needed["outcomes_each"] = sum(max(0, look.outcomes_each - s.outcomes) for s in accrual if not s.finished)
    if look.events:
        needed["events"] = max(0, look.events - sum(subtrial.events or 0 for subtrial in accrual))
    return needed


def trigger_met(look: PlannedLook, accrual: Sequence[Accrual]) -> str | None:
    return next((trigger for trigger, needed in shortfalls(look, accrual).items() if not needed), None)


def final_is_due(accrual: Sequence[Accrual], complete: Collection[str], waiting: Collection[str]) -> bool:
    """`complete` have had their own final look, which may have been asked for early."""
    return all(subtrial.is_ready(waiting) or subtrial.id in complete for subtrial in accrual)
