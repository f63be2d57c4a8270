"""The names of columns under a header of several rows."""

from collections.abc import Sequence

from monitor.common.labels import label_key
from monitor.intake.cells import text_of
from monitor.intake.formats.sheet import Merge, Row


def joined_names(rows: Sequence[Row], merges: Sequence[Merge], wanted: set[str]) -> list[str]:
    """A column is named by its cells from the top down: "Visit 1" over "score" is "Visit 1 score".

    Where the protocol asks for no such name, the column may go by a heading to its left, since CSV keeps a merged
    heading only in its first column; or by one of its cells alone. Should two columns then share a name that is
    mapped, the file is refused like any other with a repeated column.
    """
    width = max(len(cells) for _, cells in rows)
    grid = [_spread(row, merges, width) for row in rows]
    columns = list(zip(*grid, strict=True))
    own = list(map(_joined, columns))
    unclaimed = wanted - set(map(label_key, own))
    names = []
    for index, carried in enumerate(_carried(columns)):
        cells = columns[index]
        choices = [(carried, unclaimed), (own[index], wanted), (cells[-1], unclaimed)]
        # A heading over several columns does not say which of them is meant.
        following = columns[index + 1] if index + 1 < width else ("",)
        if following[0] or not any(following):
            choices += [(cell, unclaimed) for cell in cells]
        names.append(next((name for name, among in choices if label_key(name) in among), own[index]))
    return names


def _spread(row: Row, merges: Sequence[Merge], width: int) -> list[str]:
    number, cells = row
    texts = [text_of(cell) for cell in cells] + [""] * (width - len(cells))
    for merge in merges:
        if merge.row == number:
            for column in range(merge.columns.start, min(merge.columns.stop, width)):
                texts[column] = texts[merge.columns.start]
    return texts


def _carried(columns: Sequence[Sequence[str]]) -> list[str]:
    """Each column's name if blank upper cells continue the heading to their left."""
    names = []
    headings: Sequence[str] = ()
    for cells in columns:
        first_filled = next((level for level, cell in enumerate(cells) if cell), 0)
        headings = [*headings[:first_filled], *cells[first_filled:]]
        names.append(_joined(headings))
    return names


def _joined(cells: Sequence[str]) -> str:
    # A cell that was merged downwards is repeated by some programs.
    return " ".join(dict.fromkeys(filter(None, cells)))
