"""Where a load's files no longer say what is on record.

A blank erases nothing, since files may be increments. But a file that repeats most of what an earlier one gave is a
later version of it, and what it lacks has been taken back at the source. Such versions form a series.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from monitor.intake.compared_file import ComparedFile
from monitor.intake.export import Export
from monitor.intake.past_files import EVENTS, FileKey, PastFiles
from monitor.intake.versions import Version, followed_by, members_of, supplied_beside, version_of
from monitor.protocol.plan import Protocol
from monitor.records.facts import Facts, Origin, Place, place_of
from monitor.records.visits import field_of

BLANK = "blank"
ABSENT = "absent"


@dataclass
class Drift:
    """`versions` are by file name. `lacking` says, by place, why the value is in doubt and in which file."""

    versions: dict[str, Version] = field(default_factory=dict)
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
    names = dict.fromkeys(export.name for export in exports)
    files = [ComparedFile(protocol, [export for export in exports if export.name == name]) for name in names]
    members = members_of(past, origins)
    for file in files:
        if not (origins or past.fields):
            drift.versions[file.name] = Version(sorted(file.fields))
            continue
        unstated = _unstated(file, facts, stated)
        repeated = _repeated(file, facts, stated, unstated)
        followed = followed_by(file, repeated, members, past)
        version = version_of(file, followed, repeated, members, past)
        moved = supplied_beside(file, files) if version.lost else set()
        drift.versions[file.name] = replace(version, lost=[name for name in version.lost if name not in moved])
        drift.lacking |= _lacking(file, facts, unstated, repeated, set(followed), set(version.follows), past, origins)
    return drift


def _lacking(
    file: ComparedFile,
    facts: Facts,
    unstated: Sequence[Place],
    repeated: set[Any],
    followed: set[FileKey],
    same_series: set[FileKey],
    past: PastFiles,
    origins: Sequence[Origin],
) -> dict[Place, tuple[str, str]]:
    lacking = {}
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
                lacking[place] = (ABSENT if (place.patient, place.item) not in repeated else BLANK, file.name)
        elif place.patient in file.listed:
            # Another kind of file may have a column that it never fills.
            fills = field_of(place.name) in file.filled or file.is_laid_out_as(past.fields.get(series))
            restated = fills and place.patient in repeated and file.has_blank(place)
            if not by_hand and (series in same_series or restated or file.declares_missing(place)):
                lacking[place] = (BLANK, file.name)
        # A file of outcomes rightly lacks the patients who have none yet, whatever else it repeats of the others.
        elif series in (followed if field_of(place.name) == "outcome" else same_series):
            lacking[place] = (ABSENT, file.name)
        if place.patient in file.left_out and not place.item:
            lacking[place] = (ABSENT, file.name)
    return lacking


def _unstated(file: ComparedFile, facts: Facts, stated: Stated) -> list[Place]:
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


def _repeated(file: ComparedFile, facts: Facts, stated: Stated, unstated: Sequence[Place]) -> set[Any]:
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


def _came_from(places: Sequence[Place], origins: Sequence[Origin]) -> Mapping[Place, FileKey]:
    patients = {place.patient for place in places}
    return {
        Place(origin.patient, origin.item, name): (origin.event, origin.source)
        for origin in origins
        if origin.patient in patients
        for name in origin.values
    }
