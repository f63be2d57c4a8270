"""Which planned looks are due. The live trial and the simulator both ask here."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime

from monitor.common.labels import counted
from monitor.protocol.accrual import COUNT_TRIGGERS, Accrual, final_is_due, shortfalls, trigger_met
from monitor.protocol.calendar import dates_passed, due_at
from monitor.protocol.plan import PlannedLook, Protocol
from monitor.protocol.rule import Thresholds

FINAL_KEY = "final"
_FINAL_TRIGGER = "the end of every subtrial"
_SEPARATOR, _DATE = " or ", "on="
_MOST_MISSED = 1000
_TRIGGER_WORDS = {
    "outcomes": "{:,} outcomes",
    "enrolled": "{:,} patients enrolled",
    "outcomes_each": "{:,} outcomes in every open subtrial",
}


@dataclass(frozen=True)
class Due:
    """A look whose time has come. `index` is its place in the plan, the final look last."""

    index: int
    key: str
    trigger: str
    thresholds: Thresholds
    at: datetime | None = None
    day: date | None = None
    repeat: int = 0


def describe_count(look: PlannedLook, trigger: str) -> str:
    return _TRIGGER_WORDS[trigger].format(getattr(look, trigger))


def describe_key(key: str) -> str:
    """A look that never ran, in words."""
    key = key.rpartition(" in place of ")[2]
    if key.startswith(FINAL_KEY):
        return "the final look"
    if "=" not in key:
        return "an unplanned look"
    triggers = (trigger.split("=") for trigger in key.split(_SEPARATOR))
    words = (
        f"the date {value[:10]}" if name == "on" else _TRIGGER_WORDS[name].format(int(value))
        for name, value in triggers
    )
    return f"the look planned for {' or '.join(words)}"


def spent_triggers(keys: Iterable[str]) -> set[str]:
    """A look is known by its triggers rather than its place in the plan, so an amendment cannot make it run again."""
    return {trigger for key in keys for trigger in _known_by(key)}


def has_fallen_due(protocol: Protocol, look: PlannedLook, spent: Collection[str]) -> bool:
    """By a count or its first date."""
    return not _unspent(_key(protocol, look, 0), spent)


def awaits_count(protocol: Protocol, look: PlannedLook, spent: Collection[str], now: datetime) -> bool:
    """Whether accrual can still bring this look on: neither a count nor its first date has done so."""
    first = due_at(look, 0, protocol.zone)
    return not (first and first <= now) and not has_fallen_due(protocol, look, spent)


def next_date(protocol: Protocol, look: PlannedLook, spent: Collection[str], now: datetime) -> datetime | None:
    """The look's next date after `now` on which it has not already been held."""
    repeat = max(dates_passed(look, now, protocol.zone), _latest_repeat_held(protocol, look, spent) + 1)
    if look.on and not _unspent(_key(protocol, look, repeat), spent):
        repeat += 1
    return due_at(look, repeat, protocol.zone)


def due_looks(protocol: Protocol, accrual: Sequence[Accrual], spent: Collection[str], now: datetime) -> list[Due]:
    """In plan order. Only the last is run; it supersedes the others, so the same data are not tested twice."""
    if FINAL_KEY in spent:
        return []
    due = due_by_date(protocol, spent, now)
    for index, look in enumerate(protocol.looks):
        if (trigger := trigger_met(look, accrual)) and awaits_count(protocol, look, spent, now):
            due.append(Due(index, _key(protocol, look, 0), describe_count(look, trigger), Thresholds.at(look)))
    if final_is_due(accrual):
        due.append(final_look(protocol))
    return sorted(due, key=lambda look: look.index)


def final_look(protocol: Protocol) -> Due:
    return Due(len(protocol.looks), FINAL_KEY, _FINAL_TRIGGER, Thresholds.at_final(protocol))


def due_by_date(protocol: Protocol, spent: Collection[str], now: datetime) -> list[Due]:
    due = []
    for index, look in enumerate(() if FINAL_KEY in spent else protocol.looks):
        latest = dates_passed(look, now, protocol.zone) - 1
        at = due_at(look, latest, protocol.zone) if latest >= 0 else None
        if at is None or not _unspent(_key(protocol, look, latest), spent):
            continue
        # A clock that was set back must not revive a date that a later one stood in for.
        if latest < _latest_repeat_held(protocol, look, spent):
            continue
        earlier = range(latest - 1, max(-1, latest - 1 - _MOST_MISSED), -1)
        missed = next((n for n, r in enumerate(earlier) if not _unspent(_key(protocol, look, r), spent)), len(earlier))
        day = at.astimezone(protocol.zone).date()
        trigger = f"the date {day}" + (f", in place of {counted(missed, 'missed date')} as well" if missed else "")
        due.append(Due(index, _key(protocol, look, latest), trigger, Thresholds.at(look), at, day, latest))
    return due


def _latest_repeat_held(protocol: Protocol, look: PlannedLook, spent: Collection[str]) -> int:
    """-1 where there is none."""
    for key in sorted((key for key in spent if key.startswith(_DATE)), reverse=True) if look.every else ():
        local = datetime.fromisoformat(key.removeprefix(_DATE).rstrip("+"))
        at = local.replace(tzinfo=protocol.zone, fold=key.count("+")).astimezone(UTC)
        repeat = dates_passed(look, at, protocol.zone) - 1
        if repeat >= 0 and _key(protocol, look, repeat) == key:
            return repeat
    return -1


def _key(protocol: Protocol, look: PlannedLook, repeat: int) -> str:
    triggers = [f"{name}={count}" for name in COUNT_TRIGGERS if not repeat and (count := getattr(look, name))]
    if at := due_at(look, repeat, protocol.zone):
        triggers.append(_date_key(protocol, at))
    return _SEPARATOR.join(triggers)


def _date_key(protocol: Protocol, at: datetime) -> str:
    """On the local clock, so that amending the time zone does not make a past date new."""
    local = at.astimezone(protocol.zone)
    return f"{_DATE}{local:%Y-%m-%dT%H:%M:%S}{'+' * local.fold}"


def _known_by(key: str) -> list[str]:
    """A date beside a count may never be used, and must stay free for another look."""
    return [key, *(trigger for trigger in key.split(_SEPARATOR) if not trigger.startswith(_DATE))]


def _unspent(key: str, spent: Collection[str]) -> bool:
    return not any(trigger in spent for trigger in _known_by(key))


@dataclass(frozen=True)
class Upcoming:
    """A look still to come, by whichever is first of its date and the patients that each count `needs`."""

    trigger: str
    final: bool
    needs: dict[str, int]
    on: datetime | None
    outcomes_each: int = 0


def upcoming_looks(
    protocol: Protocol, accrual: Sequence[Accrual], spent: Collection[str], now: datetime
) -> list[Upcoming]:
    """In plan order. A count that stopped subtrials and withdrawals have put out of reach is not listed."""
    if FINAL_KEY in spent:
        return []
    outstanding = sum(subtrial.outstanding for subtrial in accrual)
    places = outstanding - sum(subtrial.pending for subtrial in accrual)
    overdue = {look.index: look.at for look in due_by_date(protocol, spent, now)}
    upcoming = []
    for index, look in enumerate(protocol.looks):
        needs = shortfalls(look, accrual) if awaits_count(protocol, look, spent, now) else {}
        needs = {name: n for name, n in needs.items() if n <= (places if name == "enrolled" else outstanding)}
        at = overdue.get(index) or next_date(protocol, look, spent, now)
        local = at and at.astimezone(protocol.zone)
        triggers = [describe_count(look, name) for name in needs] + ([f"the date {local.date()}"] if local else [])
        if triggers:
            upcoming.append(Upcoming(" or ".join(triggers), False, needs, local, look.outcomes_each or 0))
    return [*upcoming, Upcoming(_FINAL_TRIGGER, True, {"outcomes": outstanding}, None)]
