"""What a load adds to the known facts: new values, corrections, and the contradictions that refuse it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from monitor.common.errors import Problem
from monitor.common.labels import label_key, loose_key, quoted
from monitor.intake import follow_up
from monitor.intake.closed import ClosedProblem, is_closed, who_may_see
from monitor.intake.export import Export, Statements
from monitor.intake.follow_up import Contact, Relation
from monitor.intake.levels import levels_of, new_levels, too_many_levels
from monitor.intake.past_values import PastValues
from monitor.protocol.plan import Endpoint, Protocol, Secondary
from monitor.protocol.views import every_endpoint, of_endpoint, owner_of, stored_as
from monitor.protocol.vocabulary import DIED_ON, OUTCOME_FIELDS, TREATMENT_ENDED_ON
from monitor.records.facts import Facts, Place, Record, Values, place_of
from monitor.records.views import values_for
from monitor.records.visits import field_of

_ByKey = dict[Any, Values]  # by patient id, or by (patient id, event key)


@dataclass
class Changes:
    """`corrected` holds the records that replace a known value; `corrections` says where each came from.

    `replaced_closed` are the stored arms (in a single-arm trial, outcomes) that the load contradicts, by patient and
    stored name. They are closed, and so is their number: the counts of patients take no notice of them.
    `still_retracted` are the values that the load repeats, but that were left as they are; so were the `stale`
    censorings. Each has the name of its file.
    """

    added: list[Record] = field(default_factory=list)
    corrected: list[Record] = field(default_factory=list)
    new: int = 0
    updated: int = 0
    unchanged: int = 0
    adverse_events: int = 0
    corrections: list[Problem] = field(default_factory=list)
    reversals: list[Problem] = field(default_factory=list)
    relapses: list[Problem] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    replaced_closed: dict[tuple[str, str], str] = field(default_factory=dict)
    still_retracted: dict[Place, str] = field(default_factory=dict)
    stale: dict[Place, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Terms:
    """On which a load may change what is known.

    With `keep_retracted`, no file brings back a field, an adverse event or a patient that someone has retracted.
    With `take_stale`, a censoring earlier than the time on record is a correction.
    Where the files `may_be_old`, the corrections that bring back a replaced value are listed as `reversals`; or as
    `relapses`, where it is something of an adverse event that can really go back, such as its grade.
    """

    past: PastValues = field(default_factory=PastValues)
    keep_retracted: bool = False
    take_stale: bool = False
    may_be_old: bool = False


def merge(protocol: Protocol, facts: Facts, exports: Sequence[Export], terms: Terms | None = None) -> Changes:
    """Bring `facts` up to date in place, and return the records that say how."""
    terms = terms or Terms()
    changes = Changes()
    before = set(facts.patients)
    levels_before = levels_of(protocol, facts)
    mergers: dict[tuple[bool, str], _FieldMerger] = defaultdict(lambda: _FieldMerger(protocol, changes, terms))
    for export in exports:
        added: _ByKey = defaultdict(dict)
        corrected: _ByKey = defaultdict(dict)
        for column in export.statements:
            secondary, own_name = owner_of(protocol, column.field)
            if (secondary or protocol.endpoint).follows_up and own_name in OUTCOME_FIELDS and not column.adverse:
                continue
            known: _ByKey = facts.adverse_events if column.adverse else facts.patients
            mergers[column.adverse, column.name].merge(column, export, known, added, corrected)
        changes.added += _records(added, export.name)
        changes.corrected += _records(corrected, export.name)
    facts.apply(changes.added + changes.corrected)
    named = set().union(*(merger.said for (adverse, _), merger in mergers.items() if not adverse))
    for secondary in every_endpoint(protocol):
        view = of_endpoint(protocol, secondary)
        if view.endpoint.follows_up:
            contacts = follow_up.latest_contacts(view, secondary, exports, facts.patients, changes.problems)
            named.update(contacts)
            for patient, contact in contacts.items():
                _follow(view.endpoint, secondary, facts, patient, contact, changes, terms)
    records = changes.added + changes.corrected
    for export in exports:
        facts.note_load(export.supplied, adverse_events=export.has_adverse_events)
    changed = {record.patient for record in records if _changes_openly(record, changes)}
    changes.new = len(changed - before)
    changes.updated = len(changed & before)
    changes.unchanged = len(named - changed)
    changes.adverse_events = len({(record.patient, record.item) for record in records if record.item})
    changes.problems += _dates_out_of_order(protocol, facts, exports)
    changes.problems += _look_alike_ids(before, exports)
    levels = levels_of(protocol, facts)
    changes.problems += too_many_levels(levels)
    changes.notices += new_levels(levels_before, levels, exports)
    return changes


def _follow(
    endpoint: Endpoint,
    secondary: Secondary | None,
    facts: Facts,
    patient: str,
    contact: Contact,
    changes: Changes,
    terms: Terms,
) -> None:
    stored = values_for(facts.values_of(patient), secondary)
    whose = f"{_whose(patient)} for {secondary.id}" if secondary else _whose(patient)
    known = {name: stored[name] for name in OUTCOME_FIELDS if stored.get(name) is not None}

    def place(name: str) -> Place:
        return Place(patient, "", stored_as(secondary, name))

    # A time or a date that belonged to the old status must not be left beside the new one.
    values = dict.fromkeys(known) | contact.values
    correction = ""
    if "outcome" in known and len(known) > 1:
        found = follow_up.relation(endpoint, known, contact.values, stored.get("enrolled_on"))
        if found is Relation.SAME:
            values = {name: value for name, value in contact.values.items() if name not in known}
        elif found is Relation.STALE and not terms.take_stale:
            changes.stale[place("outcome")] = contact.source
            return
        elif found is not Relation.NEWS:
            contrast = f"{follow_up.in_words(endpoint, known)}, then {follow_up.in_words(endpoint, contact.values)}"
            correction = f"corrects the follow-up of {whose} ({contrast})."
        gaps = (name for name in contact.values if name in stored and name not in known)
        retracted = [name for name in gaps if terms.past.was_retracted(place(name))]
        restores = " and ".join(retracted)
    else:
        retracted = [name for name in OUTCOME_FIELDS if _is_retracted(stored, name)]
        restores = "follow-up"
    if retracted and terms.keep_retracted:
        changes.still_retracted |= dict.fromkeys(map(place, retracted), contact.source)
        rest = contact.values.keys() - retracted
        if "outcome" not in rest or len(rest) == 1:
            return
        values = {name: value for name, value in values.items() if name not in retracted}
    elif retracted:
        correction = correction or f"restores the retracted {restores} of {whose}."
    if values:
        record = Record(patient, "", contact.source, {stored_as(secondary, name): one for name, one in values.items()})
        facts.apply([record])
        (changes.corrected if correction else changes.added).append(record)
        if correction:
            changes.corrections.append(Problem(contact.place, correction))
            stated = {name: one for name, one in record.values.items() if one is not None}
            if terms.may_be_old and terms.past.once_held(patient, "", stated):
                changes.reversals.append(changes.corrections[-1])


def _stand_in(name: str, found: str) -> Problem:
    """It names no file: a load of one file a patient would then list the patients."""
    return Problem(name, f"{found} {who_may_see()}")


def _changes_openly(record: Record, changes: Changes) -> bool:
    """Whether a blinded person may learn that this record changes a patient."""
    closed = changes.replaced_closed
    only_closed = closed and all((record.patient, name) in closed for name in record.values)
    return not (record.item or only_closed)


def _records(values_by_key: _ByKey, source: str) -> Iterator[Record]:
    for key, values in values_by_key.items():
        yield Record(key, "", source, values) if type(key) is str else Record(key[0], key[1], source, values)


class _FieldMerger:
    """One field through all the files of a load. `said` is the first value that the load gives for each key."""

    def __init__(self, protocol: Protocol, changes: Changes, terms: Terms) -> None:
        self._protocol = protocol
        self._terms = terms
        self._changes = changes
        self._columns: list[Statements] = []
        self._first_places: dict[Any, tuple[Statements, int]] = {}
        self.said: dict[Any, Any] = {}

    def merge(self, column: Statements, export: Export, known: _ByKey, added: _ByKey, corrected: _ByKey) -> None:
        name = column.name
        nothing = Values()
        keep_retracted = self._terms.keep_retracted
        statements = self._first_statements(column)
        if not known:
            for _, key, value in statements:
                added[key][name] = value
            return
        for index, key, value in statements:
            stored = known.get(key, nothing)
            if keep_retracted and (_is_retracted(stored, name) or self._is_redated(key, name, value, stored)):
                self._changes.still_retracted[place_of(key, name)] = export.name
            elif name not in stored:
                added[key][name] = value
            elif stored[name] != value and not _same(self._protocol, column, stored[name], value):
                corrected[key][name] = value
                self._note_correction(column.place(index), name, key, stored[name], value)

    def _is_redated(self, key: Any, name: str, value: Any, stored: Values) -> bool:
        """Whether a new visit has a retracted one's measurement. Codes are few, so a match of those shows nothing."""
        if name in stored or type(value) is not float or None not in stored.values() or self._is_closed(name, key):
            return False
        retracted = (other for other, old in stored.items() if old is None and field_of(other) == field_of(name))
        return any(self._terms.past.once_held(key, "", {other: value}) for other in retracted)

    def _is_closed(self, name: str, key: Any) -> bool:
        """An adverse event has an outcome too, which is open."""
        return is_closed(self._protocol, field_of(name)) and type(key) is str

    def _note_correction(self, place: str, name: str, key: Any, old: Any, new: Any) -> None:
        what = "restores the retracted" if old is None else "corrects the"
        message = f"{what} {name} of {_whose(key)}{_contrast(name, old, new)}."
        if self._is_closed(name, key) and old is not None:
            self._changes.replaced_closed[key, name] = old
            stand_in = _stand_in(field_of(name), "differs from what is on record, for at least one patient.")
            self._changes.corrections.append(ClosedProblem(place, message, stand_in))
        else:
            self._changes.corrections.append(Problem(place, message))
        patient, item, _ = place_of(key, name)
        # Never an arm: whether it was once another is closed, and no rule accepts its change anyway.
        if self._terms.may_be_old and name != "arm" and self._terms.past.once_held(patient, item, {name: new}):
            can_recur = item and name not in ("fatal", "serious") and label_key(str(old)) != "fatal"
            (self._changes.relapses if can_recur else self._changes.reversals).append(self._changes.corrections[-1])

    def _first_statements(self, column: Statements) -> Iterable[tuple[int, Any, Any]]:
        """Those about keys that the load has not yet spoken of. A repeat must agree with the first."""
        self._columns.append(column)
        statements = zip(count(), column.keys, column.values)
        firsts = []
        if not self.said:
            said = dict(zip(column.keys, column.values, strict=True))
            if len(said) == len(column.keys):  # The usual case, a first column with no repeats, needs no loop.
                self.said = said
                return statements
        for index, key, value in statements:
            if key not in self.said:
                self.said[key] = value
                firsts.append((index, key, value))
            elif not _same(self._protocol, column, self.said[key], value):
                problem = Problem(column.place(index), self._conflict(column.name, key, value))
                if self._is_closed(column.field, key):
                    stand_in = _stand_in(column.field, "is given two ways for at least one patient. Keep one.")
                    problem = ClosedProblem(problem.where, problem.message, stand_in)
                self._changes.problems.append(problem)
        return firsts

    def _conflict(self, name: str, key: Any, value: Any) -> str:
        while self._columns:  # Places are indexed only now: a sound load never needs them.
            column = self._columns.pop(0)
            for index, other in enumerate(column.keys):
                self._first_places.setdefault(other, (column, index))
        first, at = self._first_places[key]
        return (
            f"gives {_whose(key)} a second {name}{_contrast(name, self.said[key], value)}; the first is at "
            f"{first.place(at)}. Keep one, or pick rows with `where`; if ids repeat across sites, list both "
            "columns in columns.patient."
        )


def _is_retracted(stored: Values, name: str) -> bool:
    """The value itself, or the whole record."""
    if None not in stored.values():
        return False
    if name in stored:
        return stored[name] is None
    return all(value is None for value in stored.values())


def _same(protocol: Protocol, column: Statements, old: Any, new: Any) -> bool:
    name = column.field
    if old == new or old is None:
        return bool(old == new)
    if isinstance(new, float):  # Excel keeps 15 digits.
        return math.isclose(old, new, rel_tol=1e-14)
    if name == "arm":
        return protocol.arms.meaning_by_code[old] == protocol.arms.meaning_by_code[new]
    secondary, own_name = owner_of(protocol, name)
    if own_name == "outcome" and not column.adverse:
        meanings = (secondary or protocol.endpoint).outcome_by_code
        return meanings[old] == meanings[new]
    return name != "subtrial" and label_key(str(old)) == label_key(str(new))


def _whose(key: Any) -> str:
    return f"patient {quoted(key)}" if type(key) is str else f"an adverse event of patient {quoted(key[0])}"


def _contrast(name: str, old: Any, new: Any) -> str:
    return "" if name == "arm" or old is None else f" ({quoted(old)}, then {quoted(new)})"


def _dates_out_of_order(protocol: Protocol, facts: Facts, exports: Sequence[Export]) -> Iterator[Problem]:
    dates_of_conduct = [field for field in (DIED_ON, TREATMENT_ENDED_ON) if field in protocol.conduct.by_field]
    dated = {stored_as(secondary, "outcome_on") for secondary in every_endpoint(protocol)}
    visits = sorted({one.name for export in exports for one in export.statements if one.field in dated})
    for later in dict.fromkeys(("outcome_on", *visits, "withdrawn_on", *dates_of_conduct)):
        wrong = {
            patient: values
            for patient, values in facts.patients.items()
            if values.get(later) and values[later] < (values.get("enrolled_on") or "")
        }
        if not wrong:
            continue
        # Each patient is named once: at the later date if this load gave it, and otherwise at the enrolment.
        for name in (later, "enrolled_on"):
            for column in (c for export in exports for c in export.statements if c.name == name):
                for index, patient in enumerate(column.keys):
                    if values := wrong.pop(patient, None):
                        message = f"{later}, {values[later]}, is before enrolled_on, {values['enrolled_on']}."
                        yield Problem(column.place(index), f"{message} Correct one of them.")


def _look_alike_ids(known: set[str], exports: Sequence[Export]) -> Iterator[Problem]:
    """A spreadsheet turns 007 into 7, which would count one patient twice. A file with both shows them distinct."""
    if not known and len(exports) == 1:
        return
    known = set(known)
    for export in exports:
        keys = set().union(*(column.keys for column in export.statements))
        named = {key if type(key) is str else key[0] for key in keys}
        if known and named - known:
            spellings = {_loose_id(patient): patient for patient in known - named}
            alike = {new: spellings[_loose_id(new)] for new in named - known if _loose_id(new) in spellings}
            if not alike:
                continue
            for column in export.statements:
                for row, key in zip(column.rows, column.keys, strict=True):
                    patient = key if type(key) is str else key[0]
                    if other := alike.pop(patient, None):
                        yield Problem(
                            column.table.row(row),
                            f"the id {quoted(patient)} differs from {quoted(other)} only in zeros or letter case. "
                            "Spell it the same way; if they are two patients, load a file that lists both.",
                        )
        known |= named


def _loose_id(patient: str) -> str:
    return "/".join(map(loose_key, patient.split("/")))
