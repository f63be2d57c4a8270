"""Signs, which only a whole column shows, that its cells do not mean what they seem to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from monitor.common.errors import Problem
from monitor.common.labels import counted, label_key, quoted
from monitor.endpoints.kinds import kind_of
from monitor.intake import percentages
from monitor.intake.cells import MissingCodes, text_of
from monitor.intake.checkboxes import form_status_key, is_checkbox, unfinished
from monitor.intake.dates import half_swapped
from monitor.intake.doubts import Doubt
from monitor.intake.formats.sheet import Cell, Percent
from monitor.intake.table import Table
from monitor.protocol.plan import Protocol
from monitor.protocol.sources import Column

Sign = Problem | Doubt  # A problem refuses the file.


@dataclass(frozen=True)
class PickedColumn:
    """The cells that give one field."""

    table: Table
    protocol: Protocol
    field: str
    mapped: Column
    rows: Sequence[int]
    missing: MissingCodes

    @cached_property
    def cells(self) -> list[Cell]:
        return list(map(self.table.columns[self.mapped.name].__getitem__, self.rows))

    @cached_property
    def distinct(self) -> set[Cell]:
        return set(self.cells)

    @cached_property
    def has_percentages(self) -> bool:
        return not self.table.header.sheet.delimiter and Percent in set(map(type, self.cells))

    @property
    def title(self) -> str:
        return self.table.titles[self.mapped.name]

    def problem(self, message: str) -> Problem:
        return Problem(f"{self.table.header.source}, column {self.title}", message)


def number_signs(column: PickedColumn) -> Iterator[Sign]:
    if not column.has_percentages:
        return
    unit = column.protocol.files.percent
    planning_sd = kind_of(column.protocol).outlier_sd() if column.field == "outcome" else None
    if percentages.mixes_formats(column.cells, unit, column.missing):
        yield column.problem(
            "mixes cells that are formatted as percentages with plain numbers, so 56.4% would be read as 0.564 beside "
            "56.4. Give the whole column one format."
        )
    elif unit is None and planning_sd and percentages.far_from_the_plan(column.cells, planning_sd):
        found = f"shows percentages but holds fractions, which are far too small for endpoint.sd, {planning_sd:g}."
        yield column.problem(f"{found} {percentages.ADVICE}")
    elif unit is None:
        yield Doubt("percent", f"the percentages in {column.title} were read as fractions. {percentages.ADVICE}")


def date_signs(column: PickedColumn) -> Iterator[Sign]:
    if not column.table.header.sheet.delimiter and half_swapped(column.distinct):
        yield column.problem(
            "mixes real dates, none with a day above 12, with dates left as text. Excel has probably swapped day and "
            "month wherever it could. Load the file that it opened, or import that again with the column as text."
        )


def label_signs(column: PickedColumn) -> Iterator[Sign]:
    confirmed = "na" in map(label_key, column.missing.spelled)
    if "NA" in column.distinct and "NA" in column.missing and not confirmed:
        found = f'"NA" was read as missing in {counted(column.cells.count("NA"), "cell")} of {column.title}.'
        advice = "If it is a level, such as North America, list it in files.not_missing; if not, in files.missing."
        yield Doubt("missing code", f"{found} {advice}")


def missing_code_signs(column: PickedColumn) -> Iterator[Sign]:
    """A number that means "unknown" in one column may be a measurement in another."""
    own = MissingCodes(column.mapped.missing).numbers
    shared = {number for number in MissingCodes(column.protocol.files.missing).numbers - own if number == number}
    if not shared:
        return
    taken = {cell: number for cell in column.distinct if (number := _number_in(cell)) in shared}
    if taken:
        cells = counted(sum(cell in taken for cell in column.cells), "cell")
        codes = " or ".join(f"{number:.12g}" for number in sorted(set(taken.values())))
        advice = "Give the code only to the fields in which it means that, by `missing` under [columns]."
        yield Doubt("missing code", f"files.missing took {codes} as missing in {cells} of {column.title}. {advice}")


def _number_in(cell: Cell) -> float:
    try:
        return float(text_of(cell).replace(",", "."))
    except ValueError:
        return float("nan")


def checkbox_signs(column: PickedColumn) -> Iterator[Sign]:
    name = column.mapped.name
    if not is_checkbox(name):
        return
    key = form_status_key(name)
    statuses = column.table.columns.get(key)
    status = column.table.titles.get(key, "FORM_complete")
    filled = (row for row, cell in zip(column.rows, column.cells, strict=True) if text_of(cell))
    open_forms = sum(unfinished(text_of(statuses[row])) for row in filled) if statuses else 0
    found = "is a REDCap checkbox, which is exported as 0 even where nobody has opened the form."
    if open_forms and column.field == "outcome":
        shown = f"{status} shows {counted(open_forms, 'unfinished form')}."
        yield column.problem(f"{found} {shown} {_checkbox_advice(column, status)}")
    elif open_forms or (column.field == "outcome" and not _picked_by_its_form(column, status)):
        yield Doubt("checkbox", f"{column.title} {found} {_checkbox_advice(column, status)}")


def _picked_by_its_form(column: PickedColumn, status: str) -> bool:
    """A status that stands before the checkbox may be that of another form."""
    titles = column.table.header.names
    conditions = map(label_key, (*column.mapped.where, *column.protocol.files.where))
    return label_key(status) in conditions and status in titles[titles.index(column.title) :]


def _checkbox_advice(column: PickedColumn, status: str) -> str:
    titles = column.table.header.names
    if titles.count(status) > 1:
        return (
            f"Export raw names; or find the {status} that follows it, give it a name of its own, and pick rows by it."
        )
    if status in titles and titles.index(status) < titles.index(column.title):
        return "Export its own form's status, in a column after it, and pick rows by that with `where`."
    statuses = column.table.columns.get(form_status_key(column.mapped.name), ())
    in_words = any(text_of(cell).isalpha() for cell in set(statuses))
    condition = f"{status if status.isidentifier() else quoted(status)} = {quoted('Complete') if in_words else 2}"
    if column.mapped.where:
        return f"In the `where` of {column.field}, set {condition}."
    return f"Map {column.field} as {{ column = {quoted(column.mapped.name)}, where = {{ {condition} }} }}."
