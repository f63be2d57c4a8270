"""Where a load's files no longer say what is on record.

A blank erases nothing, since files may be increments. But a file that repeats most of what an earlier one gave is a
later version of it, and what it lacks has been taken back at the source. Such versions form a series.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from monitor.intake.export import Export
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import SITE
from monitor.records.facts import Facts, Origin, Place, place_of
from monitor.records.visits import field_of, visit_of, windows_of

FileKey = tuple[int, str]  # the event that loaded a file, and its name
EVENTS = "adverse events"  # stands among a file's fields where it lists them
BLANK = "blank"
ABSENT = "absent"
_NEARLY_ALL = 0.8
# With less of an earlier file than this, one of the same name is taken for a few corrections.
_LEAST_SHARE_LEFT = 0.2
_FEWEST_LEFT = 3


@dataclass
class PastFiles:
    """The fields of each file loaded so far, and the latest file of its series."""

    fields: dict[FileKey, frozenset[str]] = field(default_factory=dict)
    _successor: dict[FileKey, FileKey] = field(default_factory=dict)

    def add(self, key: FileKey, fields: Iterable[str], follows: Iterable[FileKey]) -> None:
        self.fields[key] = frozenset(fields)
        self._successor.update(dict.fromkeys(follows, key))

    def latest(self, key: FileKey) -> FileKey:
        passed = []
        while key in self._successor:
            passed.append(key)
            key = self._successor[key]
        self._successor.update(dict.fromkeys(passed, key))  # Years of daily pulls are then walked only once.
        return key


@dataclass
class Drift:
    """By file name, its fields and the files that it follows. By place, why the value is in doubt and in which file."""

    fields: dict[str, list[str]] = field(default_factory=dict)
    follows: dict[str, list[FileKey]] = field(default_factory=dict)
    lacking: dict[Place, tuple[str, str]] = field(default_factory=dict)


class Stated:
    """What the files of one load give a value for."""

    def __init__(self, exports: Iterable[Export]) -> None:
        self._keys: dict[tuple[bool, str], set[Any]] = defaultdict(set)
        for export in exports:
            for column in export.statements:
                self._keys[column.adverse, column.name].update(column.keys)

    def __contains__(self, place: Place) -> bool:
        key = (place.patient, place.item) if place.item else place.patient
        return key in self._keys.get((bool(place.item), place.name), ())

    def keys(self, name: str, *, adverse: bool) -> set[Any]:
        return self._keys.get((adverse, name), set())


def find_drift(
    protocol: Protocol, facts: Facts, exports: Sequence[Export], past: PastFiles, origins: Sequence[Origin]
) -> Drift:
    """`facts` are those before the load, and `origins` say where each record came from."""
    drift = Drift()
    stated = Stated(exports) if origins else Stated(())
    for name in dict.fromkeys(export.name for export in exports):
        file = _File(protocol, [export for export in exports if export.name == name])
        drift.fields[name] = sorted(file.fields)
        drift.follows[name] = []
        if origins:
            _compare(file, facts, stated, past, origins, drift)
    return drift


class _File:
    """All the sheets of one file."""

    def __init__(self, protocol: Protocol, sheets: Sequence[Export]) -> None:
        self.windows = windows_of(protocol)
        columns = protocol.columns | protocol.secondary_columns
        self.by_visit = {field for field, mapped in columns.items() if mapped.where or mapped.window}
        self.name = sheets[0].name
        self.whole = sheets[0].whole
        self.listed = set[str]().union(*(sheet.listed for sheet in sheets))
        self.left_out = set[str]().union(*(sheet.left_out for sheet in sheets)) - self.listed
        self.filled = {one.field for sheet in sheets for one in sheet.statements if one.keys and not one.adverse}
        self.fields = set[str]().union(*(sheet.supplied for sheet in sheets))
        if any(sheet.has_adverse_events for sheet in sheets):
            self.fields.add(EVENTS)
        if "arm" not in self.filled:
            self.fields.discard("arm")  # A blinded export may keep the empty column.
        self._sheets = sheets

    def has_blank(self, place: Place) -> bool:
        """In the very row that would give the value. A long file may just hold a patient's other visits."""
        return any(place.patient in sheet.unknown.get(place.name, {}) for sheet in self._sheets)

    def declares_missing(self, place: Place) -> bool:
        return any(sheet.unknown.get(place.name, {}).get(place.patient) for sheet in self._sheets)

    def is_laid_out_as(self, fields: frozenset[str] | None) -> bool:
        """Arms aside, since one export may be made both with them and without.

        An export may gain columns. But a file of outcomes that repeats a file of enrolment is no version of it.
        """
        if fields is None:
            return False
        same_columns = (self.fields ^ fields) <= {"arm"}
        gained_columns = "outcome" in fields and (fields - {"arm"}) <= self.fields
        return same_columns or gained_columns

    def could_give(self, name: str) -> bool:
        """Never the arm: the patients whose arm is blank may be all those of one arm."""
        field, day = visit_of(name)
        if "outcome" in self.windows and field == "outcome_on" and day is not None:
            return field in self.fields and self.windows["outcome"].holds(day)
        if day is not None and name not in self.fields:
            return field in self.fields and field in self.windows and self.windows[field].holds(day)
        return name in self.fields and name != "arm"

    def scope(self, facts: Facts) -> dict[str, object]:
        """The one site, or subtrial, that the file is of. It is not expected to list the patients of others."""
        patients = self.listed | self.left_out
        found = {name: {facts.values_of(one).get(name) for one in patients} - {None} for name in (SITE, "subtrial")}
        return {name: values.pop() for name, values in found.items() if len(values) == 1 and not self.whole}


def _compare(
    file: _File, facts: Facts, stated: Stated, past: PastFiles, origins: Sequence[Origin], drift: Drift
) -> None:
    unstated = _unstated(file, facts, stated)
    repeated = _repeated(file, facts, stated, unstated)
    followed = _followed(file, repeated, past, origins)
    same_series = {key for key in followed if file.whole or file.is_laid_out_as(past.fields.get(key))}
    drift.follows[file.name] = sorted(same_series)
    came_from = _came_from(unstated, origins)
    scope = file.scope(facts) if unstated else {}
    for place in unstated:
        series = past.latest(came_from[place])
        elsewhere = any(facts.values_of(place.patient).get(name) not in (None, own) for name, own in scope.items())
        # A file of the same name has not changed its scope: it has lost the last patient of another site or subtrial.
        if elsewhere and series[1] != file.name:
            continue
        by_hand = not series[1]
        if place.item:
            if series in followed:
                drift.lacking[place] = (ABSENT if (place.patient, place.item) not in repeated else BLANK, file.name)
        elif place.patient in file.listed:
            # Another kind of file may have a column that it never fills.
            fills = field_of(place.name) in file.filled or file.is_laid_out_as(past.fields.get(series))
            restated = fills and place.patient in repeated and file.has_blank(place)
            if not by_hand and (series in same_series or restated or file.declares_missing(place)):
                drift.lacking[place] = (BLANK, file.name)
        # A file of outcomes rightly lacks the patients who have none yet, whatever else it repeats of the others.
        elif series in (followed if field_of(place.name) == "outcome" else same_series):
            drift.lacking[place] = (ABSENT, file.name)
        if place.patient in file.left_out and not place.item:
            drift.lacking[place] = (ABSENT, file.name)


def _unstated(file: _File, facts: Facts, stated: Stated) -> list[Place]:
    """The values on record, in the file's fields, that no file of the load gives."""
    places = []
    for name in sorted(set[str]().union(*facts.patients.values())):
        if file.could_give(name):
            silent = facts.patients.keys() - stated.keys(name, adverse=False)
            places += [Place(one, "", name) for one in silent if facts.patients[one].get(name) is not None]
    if EVENTS in file.fields:
        for key, values in facts.adverse_events.items():
            held = (place_of(key, name) for name, value in values.items() if value is not None)
            places += [place for place in held if place not in stated]
    return places


def _repeated(file: _File, facts: Facts, stated: Stated, unstated: Sequence[Place]) -> set[Any]:
    """The adverse events that the file lists, and the patients of whose values it repeats at least half."""
    repeated: set[Any] = set(file.listed)
    for patient, lacking in Counter(place.patient for place in unstated if not place.item).items():
        if patient in repeated:
            values = facts.patients[patient].items()
            held = [Place(patient, "", name) for name, value in values if value is not None and file.could_give(name)]
            # A long file of new visits is an increment, though each row repeats the patient's other columns.
            visits = [place for place in held if field_of(place.name) in file.by_visit]
            only_new_visits = visits and not any(place in stated or file.has_blank(place) for place in visits)
            if 2 * lacking > len(held) or only_new_visits:
                repeated.remove(patient)
    if EVENTS in file.fields:
        repeated |= stated.keys("term", adverse=True)
    return repeated


def _followed(file: _File, repeated: set[Any], past: PastFiles, origins: Sequence[Origin]) -> set[FileKey]:
    """The series of which this file repeats at least half; or less, if it has the same name."""
    by_file: dict[FileKey, set[Any]] = defaultdict(set)
    for patient, item, event, source, _ in origins:
        if source and (EVENTS in file.fields if item else file.fields != {EVENTS}):
            by_file[event, source].add((patient, item) if item else patient)
    members: dict[FileKey, set[Any]] = defaultdict(set)
    for key, keys in by_file.items():
        members[past.latest(key)] |= keys
    followed = set()
    for key, keys in members.items():
        common = len(keys & repeated)
        cut_short = key[1] == file.name and common >= max(_FEWEST_LEFT, _LEAST_SHARE_LEFT * len(keys))
        if 2 * common >= len(keys) or cut_short:
            followed.add(key)
    everyone = set[Any]().union(*members.values())
    # A first cumulative export after many increments follows even one whose only patient it lacks.
    if len(followed) > 1 and len(everyone & repeated) >= _NEARLY_ALL * len(everyone):
        followed = set(members)
    if file.whole:
        followed |= {past.latest(key) for key in past.fields if key[1] == file.name}
    return followed


def _came_from(places: Sequence[Place], origins: Sequence[Origin]) -> Mapping[Place, FileKey]:
    patients = {place.patient for place in places}
    return {
        Place(origin.patient, origin.item, name): (origin.event, origin.source)
        for origin in origins
        if origin.patient in patients
        for name in origin.values
    }
