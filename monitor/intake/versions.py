"""Which earlier files a file is a later version of, and which of their columns it has lost."""

from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from typing import Any

from monitor.intake.compared_file import ComparedFile
from monitor.intake.lost_columns import SPARSE, is_another_kind, lost_fields, outcome_fields
from monitor.intake.past_files import EVENTS, FileKey, PastFiles, Roster
from monitor.records.facts import Origin

_NEARLY_ALL = 0.8
# With less of an earlier file than this, one of the same name is taken for a few corrections.
_LEAST_SHARE_LEFT = 0.2
_FEWEST_LEFT = 3
Members = dict[FileKey, set[Any]]  # by series, the patients and the adverse events that it brought


@dataclass(frozen=True)
class Version:
    """How one file stands to those before it. It `makes_good` the files whose lost fields it supplies."""

    fields: list[str]
    follows: list[FileKey] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    makes_good: list[FileKey] = field(default_factory=list)


def members_of(past: PastFiles, origins: Sequence[Origin]) -> Members:
    by_file: Members = defaultdict(set)
    for patient, item, event, source, _ in origins:
        if source:
            by_file[event, source].add((patient, item) if item else patient)
    members: Members = {}
    for key, keys in by_file.items():
        members.setdefault(past.latest(key), set()).update(keys)
    return members


def _comparable(file: ComparedFile, members: Members) -> Members:
    """Patients say nothing of a file of adverse events alone, nor adverse events of a file without them."""
    if EVENTS in file.fields and len(file.fields) > 1:
        return members
    wanted = tuple if EVENTS in file.fields else str
    found = {key: {one for one in keys if type(one) is wanted} for key, keys in members.items()}
    return {key: keys for key, keys in found.items() if keys}


def followed_by(file: ComparedFile, repeated: set[Any], members: Members, past: PastFiles) -> Members:
    """The series of which this file repeats at least half; or less, if it has the same name."""
    members = _comparable(file, members)
    events_alone = file.fields == {EVENTS}
    followed = set()
    for key, keys in members.items():
        common = len(keys & repeated)
        # Adverse events are few, and a list that has only lost some may be very short.
        fewest = 1 if events_alone and repeated <= keys else _FEWEST_LEFT
        cut_short = key[1] == file.name and common >= max(fewest, _LEAST_SHARE_LEFT * len(keys))
        # After several increments, an empty list is one more. After a single series, it is what is left of it.
        emptied = events_alone and not repeated and len(members) == 1
        if 2 * common >= len(keys) or cut_short or emptied:
            followed.add(key)
    everyone = set[Any]().union(*members.values())
    # A first cumulative export after many increments follows even one whose only patient it lacks.
    if len(followed) > 1 and len(everyone & repeated) >= _NEARLY_ALL * len(everyone):
        followed = set(members)
    if file.whole:
        followed |= {past.latest(key) for key in past.fields if key[1] == file.name}
    return {key: members.get(key, set()) for key in followed}


def version_of(
    file: ComparedFile, followed: Members, repeated: set[Any], with_records: Container[FileKey], past: PastFiles
) -> Version:
    """`followed` has the members of each series that the file repeats."""
    rosters = {past.latest(key): one for key, one in past.rosters.items() if past.latest(key) not in with_records}
    rosters = {key: roster for key, roster in rosters.items() if file.names_most_of(roster.patients)}
    follows = {key for key, roster in rosters.items() if _takes_its_place(file, key, roster)}
    for key in followed:
        if file.whole or file.is_laid_out_as(past.fields.get(key), same_name=key[1] == file.name):
            follows.add(key)
        elif key in past.lost and past.lost[key] <= file.fields and followed[key] <= repeated:
            follows.add(key)  # The export has its columns again.
    lost = set[str]()
    # Files of enrolment and of outcomes may go on side by side, the one with some of the other's columns.
    is_a_known_kind = any(past.fields[key] ^ file.fields <= {"arm"} for key in follows if key in past.fields)
    for key in followed.keys() & past.fields.keys():
        same_source = key[1] == file.name
        own = followed[key]
        if same_source or (len(own & repeated) >= _NEARLY_ALL * len(own) and not is_a_known_kind):
            missing = lost_fields(file.protocol, past.fields[key], file.fields, same_source=same_source)
            lost |= missing
            if missing and same_source:
                follows.add(key)
    if namesake := past.last_named(file.name):  # An increment follows nothing, but keeps its columns too.
        lost |= lost_fields(file.protocol, past.fields[namesake], file.fields, same_source=file.whole)
    lost.update(*(past.lost.get(key, frozenset()) - file.fields for key in follows))
    makes_good = _made_good(file, followed.keys() | rosters.keys(), past) - follows
    return Version(sorted(file.fields), sorted(follows), sorted(lost), sorted(makes_good))


def _takes_its_place(file: ComparedFile, key: FileKey, roster: Roster) -> bool:
    """Of a file that brought no record. As ever, a file of results is no version of one of enrolment."""
    gained = file.layout.difference(roster.fields)
    if key[1] != file.name and gained & {EVENTS, *outcome_fields(file.protocol)}:
        return False
    return (set(roster.fields) - {"arm"} or {"arm"}) <= file.layout


def _made_good(file: ComparedFile, of_its_patients: set[FileKey], past: PastFiles) -> set[FileKey]:
    """Another site's export has the column too, but not for these patients."""
    found = set()
    for key, lost in past.lost.items():
        supplied = lost & file.fields
        has_own_file = supplied <= SPARSE and is_another_kind(past.fields[key], file.fields)
        if supplied and (key in of_its_patients or has_own_file):
            found.add(key)
    return found


def supplied_beside(file: ComparedFile, files: Sequence[ComparedFile]) -> set[str]:
    """The fields that the load's other files give for this one's patients."""
    others = (
        one.fields
        for one in files
        if one is not file and (is_another_kind(file.fields, one.fields) or not one.listed.isdisjoint(file.listed))
    )
    return set[str]().union(*others)
