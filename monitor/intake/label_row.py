"""Telling a row of labels under the header from a patient's row, which must never be dropped."""

import re
from collections.abc import Sequence

from monitor.common.labels import label_key
from monitor.intake.cells import MissingCodes, text_of
from monitor.intake.formats.sheet import Cell
from monitor.intake.mapping import adverse_event_columns, patient_columns, wanted_columns
from monitor.protocol.plan import Protocol
from monitor.protocol.sources import Column

# The label of an id is made of these alone, as in "Unique Subject Identifier" or "Record ID".
_ID_WORDS = re.compile(
    r"(?:subject|patient|participant|person|record|case|study|trial|screening|randomi[sz]ation|response|unique|"
    r"identifier|identification|id|number|num|no|nr|code|name|for|the|of|or|usubjid|subjid|[\W_])+"
)
_DIGIT = re.compile(r"[0-9]")
_WORD = re.compile(r"[^\W\d_]{2}")
_MONTH = r"(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)(?:r?uary|ch|il|e|y|ust|t|t?ember|ober)?"
_DATE = re.compile(rf"^[0-9]{{1,4}}[-/.][0-9]{{1,2}}[-/.][0-9]|(?<![a-z]){_MONTH}(?![a-z])")
_TYPED_EVENT_FIELDS = ("serious", "onset_on", "ended_on")


class RowUnderHeader:
    """What the mapped cells of one row suggest that it is."""

    def __init__(self, names: Sequence[str], cells: Sequence[Cell], protocol: Protocol) -> None:
        self._protocol = protocol
        self._cells = {label_key(name): cell for name, cell in zip(names, cells, strict=False)}
        patients = patient_columns(protocol)
        events = adverse_event_columns(protocol)
        id_names = [name for mapping in (patients, events) if mapping for name in mapping["patient"].column]
        self._ids = {name: text for name in id_names if (text := self._text(name))}
        # A factor or a term may hold any words, so words there are no sign of a label.
        free = ("patient", *protocol.endpoint.factors)
        typed = [column for field, column in patients.items() if field not in free]
        typed += [events[field] for field in _TYPED_EVENT_FIELDS if field in events]
        self._worded = [column for column in typed if self._is_filled(column)]

    def is_plainly_labels(self) -> bool:
        if not self._ids or self._has_code() or self._has_number():
            return False
        if not all(text == label_key(name) or _ID_WORDS.fullmatch(text) for name, text in self._ids.items()):
            return False
        may_be_initials = all(len(text) <= 3 for text in self._ids.values())
        return len(self._worded) >= (2 if may_be_initials else 1)

    def may_be_labels(self) -> bool:
        """Only of a row that could not be loaded in any case, so one that a `where` may pass over is left alone."""
        if self._protocol.files.where or self._has_numbered_id() or self._has_code() or self._has_number():
            return False
        return sum(not (column.where or column.window) for column in self._worded) >= 2

    def may_be_a_patient(self) -> bool:
        """For where the protocol expects more header. In doubt it is a patient, which is loaded or refused aloud."""
        if self._has_code() or self._has_number():
            return True
        return bool(self._ids) and not (self._has_worded_id() or self.is_plainly_labels() or self.may_be_labels())

    def _text(self, name: str) -> str:
        return label_key(text_of(self._cells.get(label_key(name))))

    def _is_filled(self, column: Column) -> bool:
        missing = MissingCodes((*self._protocol.files.missing, *(column.missing or ())))
        return self._text(column.name) not in missing

    def _has_worded_id(self) -> bool:
        return all(map(_ID_WORDS.fullmatch, self._ids.values()))

    def _has_numbered_id(self) -> bool:
        # Qualtrics puts {"ImportId":"QID1"} in its third header row.
        return any(_DIGIT.search(text) and not text.startswith("{") for text in self._ids.values())

    def _has_code(self) -> bool:
        protocol = self._protocol
        subtrials = [code for subtrial in protocol.subtrials for code in (subtrial.id, *subtrial.codes)]
        codes = {"subtrial": subtrials, "arm": protocol.arms.by_code}
        codes["outcome"] = protocol.endpoint.outcome_by_code
        return any(self._text(protocol.column_of(field).name) in map(label_key, codes[field]) for field in codes)

    def _has_number(self) -> bool:
        """Or a date. A label such as "Score at week 12" has digits, but words too."""
        texts = filter(_DIGIT.search, map(self._text, wanted_columns(self._protocol)))
        return any(not _WORD.search(text) or _DATE.search(text) for text in texts)
