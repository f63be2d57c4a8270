"""CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable

EXCEL_MARK = "\ufeff"  # A file without it is read by Excel in the Windows code page, and not as UTF-8.
_FORMULA_STARTS = ("=", "+", "-", "@")


def safe_csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(value: object) -> str:
    text = str(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
