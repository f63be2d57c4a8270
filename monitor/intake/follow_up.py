"""Follow-up that grows from export to export. A status, its time and its date are taken together or not at all."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

from monitor.common.errors import Problem
from monitor.common.labels import quoted, some_of
from monitor.intake.doubts import Doubt
from monitor.intake.export import Export
from monitor.protocol.plan import Endpoint, Protocol, Secondary
from monitor.protocol.views import stored_as
from monitor.protocol.vocabulary import FOLLOW_UP, OUTCOME_FIELDS
from monitor.records.facts import Values
from monitor.records.follow_up import follow_up_of
from monitor.records.patients import stored_date


class Contact(NamedTuple):
    """What one row says: a status, and a time or a date or both."""

    values: Values
    place: str
    source: str


class Relation(Enum):
    """Of a contact to what was known before it."""

    SAME = auto()
    NEWS = auto()  # longer follow-up, or a censored patient's later event
    STALE = auto()  # a censoring before the known time
    CONTRADICTS = auto()


def relation(endpoint: Endpoint, known: Values, new: Values, enrolled_on: str | None) -> Relation:
    had_event, has_event = (endpoint.outcome_by_code[values["outcome"]] for values in (known, new))
    steps = {
        _sign(known[name], new[name]) for name in OUTCOME_FIELDS[1:] if known.get(name) is not None and name in new
    }
    if not steps and enrolled_on:
        steps = {_sign(_time(endpoint, known, enrolled_on), _time(endpoint, new, enrolled_on))}
    # In whole months, a later date may leave the time as it was.
    if endpoint.time_unit != "days" and len(steps) > 1 and known["outcome_on"] != new["outcome_on"]:
        steps.discard(0)
    if steps == {0} and had_event == has_event:
        return Relation.SAME
    if steps == {1} and not had_event:
        return Relation.NEWS
    if steps == {-1} and not has_event:
        return Relation.STALE
    return Relation.CONTRADICTS


def _sign(old: float | str, new: float | str) -> int:
    if isinstance(old, str) or isinstance(new, str):
        return (str(new) > str(old)) - (str(new) < str(old))
    return 0 if math.isclose(old, new, rel_tol=1e-14) else (new > old) - (new < old)


def _time(endpoint: Endpoint, values: Values, enrolled_on: str) -> float:
    dates = map(stored_date, (enrolled_on, values.get("outcome_on")))
    known = follow_up_of(endpoint, 0.0, values.get(FOLLOW_UP), *dates)
    return known.time if known else 0.0


def in_words(endpoint: Endpoint, values: Values) -> str:
    what = "an event" if endpoint.outcome_by_code[values["outcome"]] else "censored"
    if values.get(FOLLOW_UP) is not None:
        what += f" at {values[FOLLOW_UP]:g} {endpoint.time_unit}"
    return f"{what} on {values['outcome_on']}" if values.get("outcome_on") else what


def latest_contacts(
    protocol: Protocol,
    secondary: Secondary | None,
    exports: Sequence[Export],
    enrolled: dict[str, Values],
    problems: list[Problem],
) -> dict[str, Contact]:
    """By patient, the furthest that the load's rows go, whatever their order. `protocol` is that endpoint's view."""
    endpoint = protocol.endpoint
    by_patient = defaultdict(list)
    for export in exports:
        for patient, contact in _contacts(protocol, secondary, export, problems):
            by_patient[patient].append(contact)
    latest = {}
    for patient, (best, *others) in by_patient.items():
        enrolled_on = enrolled.get(patient, {}).get("enrolled_on")
        for contact in others:
            found = relation(endpoint, best.values, contact.values, enrolled_on)
            if found is Relation.NEWS:
                best = contact
            elif found is Relation.SAME:
                best = best._replace(values=contact.values | best.values)
            elif found is Relation.CONTRADICTS:
                first = f"{in_words(endpoint, best.values)} at {best.place}"
                message = f"has patient {quoted(patient)} as {in_words(endpoint, contact.values)}, but as {first}."
                problems.append(Problem(contact.place, f"{message} Keep one, or pick rows with `where`."))
        latest[patient] = best
    return latest


def _contacts(
    protocol: Protocol, secondary: Secondary | None, export: Export, problems: list[Problem]
) -> Iterator[tuple[str, Contact]]:
    """Rows that lack a status or a time become doubts of the export."""
    fields = {stored_as(secondary, field): field for field in (secondary.columns if secondary else OUTCOME_FIELDS)}
    columns = [column for column in export.statements if column.field in fields and not column.adverse]
    if not columns:
        return
    table = columns[0].table
    # Where the status and the time are in rows of their own, it is the patient who joins them.
    joined = len({protocol.column_of(name).where or protocol.column_of("outcome").where for name in OUTCOME_FIELDS}) > 1
    said: dict[tuple[str, int], Values] = defaultdict(dict)
    rows: dict[tuple[str, int], int] = {}
    for column in columns:
        for index, (patient, row, value) in enumerate(zip(column.keys, column.rows, column.values, strict=True)):
            key = (patient, 0 if joined else row)
            rows.setdefault(key, row)
            if said[key].setdefault(fields[column.field], value) != value:
                message = f"gives patient {quoted(patient)} a second {column.field}. Pick one row with `where`."
                problems.append(Problem(column.place(index), message))
    halves = defaultdict(list)
    for key, values in said.items():
        if "outcome" not in values:
            halves["a time but no status"].append(key)
        elif len(values) == 1:
            halves["a status but no time"].append(key)
        else:
            yield key[0], Contact(values, table.row(rows[key]), export.name)
    for what, keys in halves.items():
        numbers = some_of([str(table.numbers[row]) for row in sorted(map(rows.__getitem__, keys))])
        whose = f" for {secondary.id}" if secondary else ""
        which = "" if export.whole else f" (row {numbers})"  # A pull's rows have no numbers that a user could see.
        message = f"follow-up{whose} was not read from rows with {what}{which}. Give both in one row."
        export.doubts.append(Doubt("follow-up", message, patients=tuple(sorted({patient for patient, _ in keys}))))
