"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from monitor.common.errors import MonitorError, refusal
from monitor.common.limits import MEGABYTE, UNPACKED_BYTES
from monitor.intake.formats.sheet import Cell, Row, Sheet, Unreadable

# The XML tag of a formula, <f>, with or without a namespace.
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
# A large archive that unpacks to over 200 times its size is refused before it can exhaust memory.
_MOST_COMPRESSION = 200
_ALWAYS_UNPACKED = 50 * MEGABYTE
_NO_VALUE = Unreadable("a formula with no saved value (open the workbook and save it again)")


def read_workbook(content: bytes, source: str) -> list[Sheet]:
    import openpyxl

    with _as_refusal(source):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            limit = min(UNPACKED_BYTES, max(_ALWAYS_UNPACKED, _MOST_COMPRESSION * len(content)))
            if sum(member.file_size for member in archive.infolist()) > limit:
                raise refusal(source, f"unpacks to more than the limit of {limit // MEGABYTE} MB. Export it as CSV.")
            parts = [name for name in archive.namelist() if "worksheets/" in name]
            has_formulas = any(_FORMULA.search(archive.read(name)) for name in parts)
        values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        # Read for values alone, a formula that was never calculated looks like a blank.
        formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True) if has_formulas else None
        return [
            Sheet(
                _rows(sheet, formulas[sheet.title] if formulas else None, source),
                length=sheet.max_row,
                name=sheet.title,
                serial_origin=values.epoch.date() if values.epoch.year == 1904 else None,
            )
            for sheet in values.worksheets
        ]


def _rows(values: Any, formulas: Any, source: str) -> Iterator[Row]:
    # Some writers state too small a sheet, and rows past it would be dropped.
    values.reset_dimensions()
    if formulas is None:
        rows = values.iter_rows(values_only=True)
    else:
        formulas.reset_dimensions()
        pairs = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
        rows = (list(map(_value, saved, written)) for saved, written in pairs)
    number = 0
    while True:
        with _as_refusal(source):
            cells = next(rows, None)
        if cells is None:
            return
        number += 1
        yield number, cells


def _value(saved: Any, written: Any) -> Cell:
    # A formula that gave empty text has no value either, but is saved with the type "str".
    if saved.value is None and written.data_type == "f" and saved.data_type != "str":
        return _NO_VALUE
    return saved.value


@contextmanager
def _as_refusal(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles, or quote cells.
            yield
    except MonitorError:
        raise
    except Exception:  # A damaged archive raises almost anything.
        raise refusal(source, "is damaged, or is an archive but not an xlsx workbook. Export it again.") from None
