"""Which planned looks are due. The live trial and the simulator both ask here."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

from monitor.common.labels import counted
from monitor.protocol.accrual import COUNT_TRIGGERS, Accrual, closed_if_complete, final_is_due, trigger_met
from monitor.protocol.calendar import dates_passed, due_at
from monitor.protocol.look_identity import FINAL, LookIdentity, OwnLook, PastLooks, describe_count, describe_own
from monitor.protocol.plan import PlannedLook, Protocol
from monitor.protocol.rule import LookRule, Thresholds
from monitor.protocol.vocabulary import SAFETY_TRIGGERS

FINAL_TRIGGER = "the end of every subtrial"
_MOST_MISSED = 1000


@dataclass(frozen=True)
class Due:
    """A look whose time has come. `index` is its place in the plan, the final look last.

    `for_safety` is one that deaths or serious events brought on.
    """

    index: int
    identity: LookIdentity
    trigger: str
    thresholds: Thresholds
    at: datetime | None = None
    day: date | None = None
    repeat: int = 0
    for_safety: bool = False

    @property
    def rank(self) -> int:
        """Of looks due together, the highest is held. One for safety alone yields to any, since all show safety."""
        return -1 if self.for_safety and not self.thresholds.apply else self.index

    @property
    def subtrial(self) -> str | None:
        """The one subtrial whose look this is; None where it is the whole trial's."""
        return self.identity.own[0][0] if self.identity.own else None


@dataclass(frozen=True)
class Sitting:
    """Looks that fell due together, held as one. Each subtrial is judged by the last of them that is for it."""

    looks: tuple[Due, ...]
    superseded: tuple[Due, ...]
    complete: frozenset[str]

    @property
    def shared(self) -> Due | None:
        """The one that is for the whole trial."""
        return next((look for look in self.looks if look.subtrial is None), None)

    @property
    def identity(self) -> LookIdentity:
        own = tuple(one for look in self.looks for one in look.identity.own)
        return replace(self.shared.identity if self.shared else LookIdentity(), own=own)

    @property
    def trigger(self) -> str:
        return "; ".join(look.trigger for look in self.looks)

    @property
    def rule(self) -> LookRule:
        own = {look.subtrial: look.thresholds for look in self.looks if look.subtrial}
        return LookRule(self.shared.thresholds if self.shared else None, own, self.complete)


def planned_identity(protocol: Protocol, look: PlannedLook, repeat: int = 0) -> LookIdentity:
    """Counts belong to a look's first occurrence alone."""
    triggers = (*COUNT_TRIGGERS, *SAFETY_TRIGGERS)
    counts = () if repeat else tuple((name, count) for name in triggers if (count := getattr(look, name)))
    at = due_at(look, repeat, protocol.zone) if look.on else None
    if at is None:
        return LookIdentity(counts)
    local = at.astimezone(protocol.zone)
    return LookIdentity(counts, local.replace(tzinfo=None, microsecond=0, fold=0), second_pass=local.fold == 1)


def awaits_count(protocol: Protocol, look: PlannedLook, past: PastLooks, now: datetime) -> bool:
    """Whether accrual can still bring this look on: neither a count nor its first date has done so."""
    if look.per_subtrial:
        return False
    first = due_at(look, 0, protocol.zone)
    if first and first <= now:
        return False
    return planned_identity(protocol, look) not in past


def next_date(protocol: Protocol, look: PlannedLook, past: PastLooks, now: datetime) -> datetime | None:
    """The look's next date after `now` on which it has not already been held."""
    repeat = max(dates_passed(look, now, protocol.zone), _latest_repeat_held(protocol, look, past) + 1)
    if look.on and planned_identity(protocol, look, repeat) in past:
        repeat += 1
    return due_at(look, repeat, protocol.zone)


def harms_needed(look: PlannedLook, harms: Mapping[str, int]) -> dict[str, int]:
    """How many more patients each of a look's safety triggers needs. `harms` are counts over all arms, by trigger."""
    return {name: max(0, count - harms.get(name, 0)) for name in SAFETY_TRIGGERS if (count := getattr(look, name))}


def due_looks(
    protocol: Protocol,
    accrual: Sequence[Accrual],
    past: PastLooks,
    now: datetime,
    harms: Mapping[str, int] | None = None,
    waiting: Collection[str] = (),
) -> list[Due]:
    """In order of rank. `sittings_for` says which of them are run. A simulated trial has no `harms`.

    The final look of the subtrials that are `waiting` is held for a required endpoint.
    """
    if past.final:
        return []
    due = due_by_date(protocol, past, now)
    accrual = closed_if_complete(accrual, past.complete)
    for index, look in enumerate(protocol.looks):
        trigger = trigger_met(look, accrual)
        if harms and not trigger:
            trigger = next((name for name, needed in harms_needed(look, harms).items() if not needed), None)
        if trigger and awaits_count(protocol, look, past, now):
            words = describe_count((trigger, getattr(look, trigger)))
            identity = planned_identity(protocol, look)
            due.append(
                Due(index, identity, words, Thresholds.at(protocol, look), for_safety=trigger in SAFETY_TRIGGERS)
            )
    ended = final_is_due(accrual, past.complete, waiting)
    for subtrial, index, own in awaited_own_looks(protocol, accrual, past):
        # The last subtrial's final look is the trial's.
        if has_reached(subtrial, own, waiting) and not (ended and index == len(protocol.looks)):
            due.append(Due(index, LookIdentity(own=(own,)), describe_own(own), _thresholds_at(protocol, index)))
    if ended:
        due.append(final_look(protocol))
    return sorted(due, key=lambda look: look.rank)


def awaited_own_looks(
    protocol: Protocol, accrual: Sequence[Accrual], past: PastLooks
) -> list[tuple[Accrual, int, OwnLook]]:
    """The looks that open subtrials have yet to have by themselves, each with its place in the plan."""
    awaited: list[tuple[Accrual, int, OwnLook]] = []
    complete = past.complete
    for subtrial in accrual:
        if subtrial.stopped or subtrial.id in complete:
            continue
        for index, look in enumerate(protocol.looks):
            count = look.count_for(subtrial.id)
            if count and (subtrial.id, count) not in past.own:
                awaited.append((subtrial, index, (subtrial.id, count)))
        if protocol.decision.final == "each":
            awaited.append((subtrial, len(protocol.looks), (subtrial.id, None)))
    return awaited


def has_reached(subtrial: Accrual, own: OwnLook, waiting: Collection[str]) -> bool:
    _, outcomes = own
    return subtrial.outcomes >= outcomes if outcomes else subtrial.is_ready(waiting)


def _thresholds_at(protocol: Protocol, index: int) -> Thresholds:
    return (
        Thresholds.at(protocol, protocol.looks[index]) if index < len(protocol.looks) else Thresholds.at_final(protocol)
    )


def sittings_for(due: Sequence[Due], past: PastLooks) -> list[Sitting]:
    """How the looks that are due are held: as one, which supersedes the rest so that no data are tested twice.

    But a dated look sees nothing after its day, which may be too little for a subtrial's own, or miss the death that
    brought on a look for safety. So those follow it.
    """
    shared = [look for look in due if look.subtrial is None]
    own = [look for look in due if look.subtrial]
    following = [look for look in due if look.subtrial or look.for_safety]
    if following and shared and shared[-1].at:
        dated = [look for look in due if look not in following]
        return [*sittings_for(dated, past), *sittings_for(following, past)]
    # `due` is in order of rank, so each subtrial is left with its last.
    latest_own = {look.subtrial: look for look in own if not shared or look.rank > shared[-1].rank}
    held = (*shared[-1:], *latest_own.values())
    superseded = tuple(look for look in due if look not in held)
    return [Sitting(held, superseded, past.complete)] if due else []


def final_look(protocol: Protocol) -> Due:
    return Due(len(protocol.looks), FINAL, FINAL_TRIGGER, Thresholds.at_final(protocol))


def own_final_looks_of(protocol: Protocol, subtrials: Sequence[str], past: PastLooks) -> Sitting:
    """The final look of these subtrials, whether or not they have finished."""
    looks = []
    for name in subtrials:
        own = (name, None)
        looks.append(
            Due(len(protocol.looks), LookIdentity(own=(own,)), describe_own(own), Thresholds.at_final(protocol))
        )
    return Sitting(tuple(looks), (), past.complete.difference(subtrials))


def due_by_date(protocol: Protocol, past: PastLooks, now: datetime) -> list[Due]:
    """Each look's latest date that has come, which stands in for any of its earlier ones that were missed."""
    if past.final:
        return []
    due = []
    for index, look in enumerate(protocol.looks):
        latest = dates_passed(look, now, protocol.zone) - 1 if look.on else -1
        at = due_at(look, latest, protocol.zone) if latest >= 0 else None
        if at is None:
            continue
        identity = planned_identity(protocol, look, latest)
        # A clock that was set back must not revive a date that a later one stood in for.
        if identity in past or latest < _latest_repeat_held(protocol, look, past):
            continue
        day = protocol.day_of(at)
        trigger = f"the date {day}"
        if missed := _dates_missed(protocol, look, past, before=latest):
            trigger += f", in place of {counted(missed, 'missed date')} as well"
        due.append(Due(index, identity, trigger, Thresholds.at(protocol, look), at, day, latest))
    return due


def _dates_missed(protocol: Protocol, look: PlannedLook, past: PastLooks, before: int) -> int:
    missed = 0
    while missed < min(before, _MOST_MISSED) and planned_identity(protocol, look, before - 1 - missed) not in past:
        missed += 1
    return missed


def _latest_repeat_held(protocol: Protocol, look: PlannedLook, past: PastLooks) -> int:
    """-1 where there is none."""
    if not look.every:
        return -1
    for held in past.by_date_alone():
        assert held.on is not None
        at = held.on.replace(tzinfo=protocol.zone, fold=int(held.second_pass)).astimezone(UTC)
        repeat = dates_passed(look, at, protocol.zone) - 1
        if repeat >= 0 and planned_identity(protocol, look, repeat) == held:
            return repeat
    return -1
