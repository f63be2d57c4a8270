"""Where the trial stands: accrual, past looks and those to come."""

from __future__ import annotations

from typing import TYPE_CHECKING

from monitor.cli.screens.results import marked
from monitor.cli.terminal import say, table
from monitor.common.labels import counted, name_for_all

if TYPE_CHECKING:
    from monitor.protocol.upcoming import Upcoming
    from monitor.result_types.looks import LookSummary
    from monitor.trial.status import Status

_COUNTED = {"enrolled": "patient", "deaths": "death", "serious": "patient", "events": "event"}


def print_status(found: Status) -> None:
    from monitor.protocol.look_identity import describe_key

    say(f"{found.title} (protocol version {found.protocol_version}, thresholds {found.calibration})")
    say()
    _accrual_table(found)
    _list("Looks so far", list(map(_completed, found.looks)))
    _list("Looks that did not run, because a later one took their place", list(map(describe_key, found.superseded)))
    _list("Work not yet done", list(found.waiting))
    _list("Looks to come", list(map(_upcoming, found.upcoming)))
    _list("Data queries", list(map(str, found.queries)))


def _accrual_table(found: Status) -> None:
    rows: list[tuple[object, ...]] = []
    counts = []
    for one in found.subtrials:
        if one.stopped:
            state = "stopped"
        elif one.paused:
            state = "paused"
        elif one.id in found.complete or (one.finished and not one.outstanding):
            state = "complete"
        elif one.finished:
            state = "open, has its events"
        else:
            state = "open"
        if not one.stopped:
            state += "".join(f"; {dose} stopped" for dose in one.dropped_doses)
            state += "".join(f"; {dose} paused" for dose in one.paused_doses if not one.paused)
        own_counts = [one.size, one.enrolled, one.outcomes, one.pending, one.withdrawn]
        if one.events is not None:
            own_counts += [one.followed, one.events, *filter(None, [one.planned_events])]
        counts.append(own_counts)
        rows.append((one.id, state, *own_counts))
    totals = [sum(column) for column in zip(*counts, strict=True)]
    rows.append((name_for_all(one.id for one in found.subtrials), "", *totals))
    head = ["Size", "Enrolled", "Outcomes", "Pending", "Withdrawn"]
    if found.subtrials[0].events is not None:
        head[2:] = ["Analysed", "Pending", "Withdrew unseen", "Still followed", "Events", "Planned events"]
    table(("Subtrial", "State", *head[: len(totals)]), rows, numbers_from=2)


def _completed(look: LookSummary) -> str:
    name = f"{look.look}{marked(look.final, look.repeats)}"
    return f"{name}, on {look.at:%Y-%m-%d %H:%M} UTC, with {counted(look.outcomes, 'outcome')}: {look.trigger}"


def _list(title: str, lines: list[str]) -> None:
    if lines:
        say()
        say(title)
    for line in lines:
        say(f"  {line}")


def _upcoming(look: Upcoming) -> str:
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
