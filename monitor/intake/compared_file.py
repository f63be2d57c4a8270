"""One file of a load, as it is compared with earlier files and with the record."""

from collections.abc import Sequence

from monitor.intake.export import Export
from monitor.intake.lost_columns import SPARSE, outcome_fields
from monitor.intake.past_files import EVENTS
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import SITE
from monitor.records.facts import Facts, Place
from monitor.records.visits import visit_of, windows_of


class ComparedFile:
    """All the sheets of one file."""

    def __init__(self, protocol: Protocol, sheets: Sequence[Export]) -> None:
        self.protocol = protocol
        self.windows = windows_of(protocol)
        columns = protocol.columns | protocol.secondary_columns
        self.by_visit = {field for field, mapped in columns.items() if mapped.where or mapped.window}
        self.name = sheets[0].name
        self.whole = sheets[0].whole
        self.listed = set[str]().union(*(sheet.listed for sheet in sheets))
        self.left_out = set[str]().union(*(sheet.left_out for sheet in sheets)) - self.listed
        self.filled = {one.field for sheet in sheets for one in sheet.statements if one.keys and not one.adverse}
        self.fields = set[str]().union(*(sheet.supplied for sheet in sheets))
        self.layout = set[str]().union(*(sheet.layout for sheet in sheets))
        if EVENTS in self.layout:
            self.fields.add(EVENTS)
        if "arm" not in self.filled:
            self.fields.discard("arm")  # A blinded export may keep the empty column.
        self._sheets = sheets

    def names_most_of(self, patients: Sequence[str]) -> bool:
        named = sum(any(patient in sheet.named for sheet in self._sheets) for patient in patients)
        return 2 * named >= len(patients)

    def has_blank(self, place: Place) -> bool:
        """In the very row that would give the value. A long file may just hold a patient's other visits."""
        return any(place.patient in sheet.unknown.get(place.name, {}) for sheet in self._sheets)

    def declares_missing(self, place: Place) -> bool:
        return any(sheet.unknown.get(place.name, {}).get(place.patient) for sheet in self._sheets)

    def is_laid_out_as(self, fields: frozenset[str] | None, *, same_name: bool = False) -> bool:
        """Arms aside, since one export may be made both with them and without.

        An export may gain columns. But a file of outcomes, or of withdrawals, that repeats a file of enrolment lists
        only some of its patients, and is no version of it.
        """
        if fields is None or not (fields - {"arm"}) <= self.fields:
            return False
        gained = self.fields - fields - {"arm"}
        if not gained or "outcome" in fields:
            return True
        if fields.isdisjoint(self.fields):
            return False
        if same_name:
            return True
        return gained.isdisjoint(outcome_fields(self.protocol)) and all(map(self._is_sometimes_blank, gained & SPARSE))

    def _is_sometimes_blank(self, name: str) -> bool:
        return any(sheet.unknown.get(name) for sheet in self._sheets)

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
