"""A trial's progress in words, for the terminal and the portal alike. None of it depends on arms."""

from collections.abc import Collection, Sequence

from monitor.common.labels import counted, name_for_all
from monitor.common.tables import Table
from monitor.protocol.accrual import Accrual
from monitor.protocol.upcoming import Upcoming

_COUNTED = {"enrolled": "patient", "deaths": "death", "serious": "patient", "events": "event"}


def accrual_table(accrual: Sequence[Accrual], complete: Collection[str]) -> Table:
    counts = list(map(_counts, accrual))
    rows = [[one.id, _state(one, complete), *map(str, own)] for one, own in zip(accrual, counts, strict=True)]
    totals = [sum(column) for column in zip(*counts, strict=True)]
    rows.append([name_for_all(one.id for one in accrual), "", *map(str, totals)])
    head = ["Size", "Enrolled", "Outcomes", "Pending", "Withdrawn"]
    if accrual[0].events is not None:
        head[2:] = ["Analysed", "Pending", "Withdrew unseen", "Still followed", "Events", "Planned events"]
    return Table("Accrual", ["Subtrial", "State", *head[: len(totals)]], rows)


def _counts(one: Accrual) -> list[int]:
    counts = [one.size, one.enrolled, one.outcomes, one.pending, one.withdrawn]
    if one.events is not None:
        counts += [one.followed, one.events, *filter(None, [one.planned_events])]
    return counts


def _state(one: Accrual, complete: Collection[str]) -> str:
    if one.stopped:
        return "stopped"
    if one.paused:
        state = "paused"
    elif one.id in complete or (one.finished and not one.outstanding):
        state = "complete"
    else:
        state = "open, has its events" if one.finished else "open"
    doses = [f"{dose} stopped" for dose in one.dropped_doses]
    doses += [f"{dose} paused" for dose in one.paused_doses if not one.paused]
    return "; ".join([state, *doses])


def upcoming_in_words(look: Upcoming) -> str:
    waits = []
    for trigger, needed in look.needs.items():
        if trigger == "followed":
            waits.append(f"the end of follow-up for {counted(needed, 'patient')}")
        else:
            waits.append(counted(needed, f"more {_COUNTED.get(trigger, 'outcome')}"))
    if look.on:
        waits.append(f"due {look.on:%Y-%m-%d %H:%M %Z}")
    expected = f" (expected about {look.expected}, with arms pooled)" if look.expected else ""
    kind = "final" if look.final else "interim"
    if look.subtrial:
        kind += f" for {look.subtrial}"
    return f"{kind}, at {look.trigger}: {', or '.join(waits)}{expected}"
