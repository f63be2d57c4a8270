"""Picking a table's rows by a `where`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from monitor.common.errors import Problem
from monitor.common.labels import label_key, loose_key, quoted
from monitor.intake.cells import BadCell, MissingCodes, text_of
from monitor.intake.closed import closed_codes, closed_field
from monitor.intake.codes import LABEL_ADVICE, confusable, read_label
from monitor.intake.formats.sheet import Cell
from monitor.intake.near_misses import nearly_matches
from monitor.intake.table import Table
from monitor.protocol.plan import Protocol

_MOST_SPELLINGS = 5


@dataclass
class Picked:
    """`near` are the rows that only a near miss kept out, and `misses` describes them."""

    rows: Sequence[int]
    near: list[int] = field(default_factory=list)
    misses: str = ""
    problems: list[Problem] = field(default_factory=list)


def pick_rows(table: Table, where: Mapping[str, Sequence[str]], protocol: Protocol) -> Picked:
    """The table must have every column of `where`."""
    picked = Picked(range(len(table.numbers)))
    near_cells = {}
    for name, wanted in where.items():
        cells = table.columns[name]
        labels = table.header.sheet.value_labels.get(table.titles[name], {})
        if confusable(wanted, labels):
            return Picked([], problems=[Problem(f"{table.header.source}, column {table.titles[name]}", LABEL_ADVICE)])
        distinct = set(cells)
        picked.problems += _broken_cells(table, name, picked.rows, distinct)
        matching = matching_cells(table, name, wanted, protocol, distinct)
        near = {cell for cell in distinct - matching if nearly_matches(labels.get(cell, text_of(cell)), wanted)}
        picked.near = [row for row in picked.near if cells[row] in matching or cells[row] in near]
        if near:
            picked.near += [row for row in picked.rows if cells[row] in near]
            near_cells[name] = near
        picked.rows = [row for row in picked.rows if cells[row] in matching]
    described = []
    for name, near in near_cells.items():
        if found := near.intersection(table.columns[name][row] for row in picked.near):
            described.append(_describe(table, name, found, where[name], protocol))
    picked.misses = "; ".join(described)
    return picked


def matching_cells(table: Table, name: str, wanted: Sequence[str], protocol: Protocol, cells: set[Cell]) -> set[Cell]:
    """Those of a column's distinct `cells` that are wanted, by value or by label."""
    labels = table.header.sheet.value_labels.get(table.titles[name], {})
    blank = MissingCodes((), protocol.files.not_missing)
    keys = set(map(loose_key, wanted))
    return {
        cell
        for cell in cells
        for text in (text_of(cell), labels.get(cell, text_of(cell)))
        if loose_key(text) in keys or ("" in keys and text in blank)
    }


def _broken_cells(table: Table, name: str, rows: Sequence[int], distinct: set[Cell]) -> list[Problem]:
    """A broken cell might have been a match, so its row must not be passed over in silence."""
    blank = MissingCodes(())
    advice = {}
    for cell in distinct:
        try:
            read_label(cell, blank, False)
        except BadCell as error:
            advice[cell] = f"found {quoted(text_of(cell))}. {error}"
    cells = table.columns[name]
    return (
        [Problem(table.place(row, name), advice[cells[row]]) for row in rows if cells[row] in advice] if advice else []
    )


def _describe(table: Table, name: str, found: set[Cell], wanted: Sequence[str], protocol: Protocol) -> str:
    spellings = sorted(set(map(text_of, found)))[:_MOST_SPELLINGS]
    closed = label_key(name) == label_key(protocol.column_of(closed_field(protocol)).name)
    words = [label_key(code) for code in closed_codes(protocol) if len(code) > 3]
    if closed or any(word in label_key(text) for word in words for text in spellings):
        return f"{table.titles[name]} is spelled almost as the protocol has it"
    return f"{table.titles[name]} is {' or '.join(map(quoted, spellings))}, and not {' or '.join(map(quoted, wanted))}"
