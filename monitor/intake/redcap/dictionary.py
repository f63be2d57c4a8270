"""A project's data dictionary: which field gives a column, and in which order REDCap exports them."""

from collections.abc import Iterable, Mapping

from monitor.intake.checkboxes import is_checkbox
from monitor.intake.redcap.layout import ROW_COLUMNS

ACCESS_GROUP = "redcap_data_access_group"
# REDCap adds these by itself, and refuses a request that names them.
ADDED_COLUMNS = (*ROW_COLUMNS, ACCESS_GROUP)


class Dictionary:
    def __init__(self, metadata: Iterable[Mapping[str, str]]) -> None:
        fields_by_form: dict[str, list[str]] = {}
        for entry in metadata:
            fields_by_form.setdefault(entry["form_name"], []).append(entry["field_name"])
        # In the order of an export, where a form's status follows its fields.
        self._status_by_field: dict[str, str] = {}
        for form, fields in fields_by_form.items():
            status = f"{form}_complete"
            self._status_by_field |= dict.fromkeys([*fields, status], status)
        self.record_id = next(iter(self._status_by_field))

    def has(self, column: str) -> bool:
        return column in ADDED_COLUMNS or self._field_of(column) is not None

    def statuses_of(self, columns: Iterable[str]) -> set[str]:
        """The record id's form is left out unless more is read from it: a token may have no right to that form."""
        fields = filter(None, map(self._field_of, columns))
        return {self._status_by_field[field] for field in fields if field != self.record_id}

    def fields_for(self, columns: Iterable[str]) -> list[str]:
        wanted = {self.record_id, *map(self._field_of, columns)}
        return [field for field in self._status_by_field if field in wanted]

    def in_order(self, columns: Iterable[str]) -> list[str]:
        """Intake finds a checkbox's form by the status column that follows it."""
        order = [self.record_id, *ADDED_COLUMNS, *self._status_by_field]
        return sorted(columns, key=lambda column: (order.index(self._field_of(column) or column), column))

    def _field_of(self, column: str) -> str | None:
        if column in self._status_by_field:
            return column
        if not is_checkbox(column):
            return None
        # A negative code gives a fourth underscore, so the name cannot just be cut at the last three.
        fitting = [field for field in self._status_by_field if column.startswith(f"{field}___")]
        return max(fitting, key=len, default=None)
