"""A JSON list with one object a row, as REDCap and many other systems write it."""

import json

from monitor.common.errors import refusal
from monitor.intake.formats.sheet import Row, Sheet, plain_cells


def read_records_json(text: str, source: str) -> Sheet:
    try:
        records = json.loads(text)
    except json.JSONDecodeError as error:
        raise refusal(f"{source}, line {error.lineno}", f"is not valid JSON ({error.msg}). Export it again.") from None
    except (ValueError, RecursionError):
        raise refusal(source, "is JSON that is too deep, or has too long a number. Export it again.") from None
    if not records:
        raise refusal(source, "is an empty list, with no records. Export it again.")
    if not all(type(record) is dict for record in records):
        raise refusal(source, "is JSON but not a list of records. Export it flat, or as CSV.")
    header = list(dict.fromkeys(name for record in records for name in record))
    rows: list[Row] = [(0, header)]
    rows += enumerate((plain_cells(map(record.get, header)) for record in records), 1)
    return Sheet(rows, len(records), is_grid=False)
