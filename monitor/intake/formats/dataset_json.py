"""CDISC Dataset-JSON: versions 1.0 and 1.1, and 1.1 with one row a line."""

import json
import re
from itertools import chain
from typing import Any

from monitor.common.errors import refusal
from monitor.intake.formats.sheet import Cell, Sheet, Unreadable, plain_cells

# The standard's decimal is text. Its mark is a dot in every locale, and commas may group the thousands.
_DECIMAL = re.compile(r"[+-]?(?:(?:[0-9]+|[1-9][0-9]{0,2}(?:,[0-9]{3})+)(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def read_dataset_json(text: str, source: str) -> Sheet:
    try:
        dataset = _document(text.lstrip())
        if "columns" in dataset:
            columns = dataset["columns"]
            rows = dataset.get("rows", [])
        else:
            (dataset,) = (dataset.get("clinicalData") or dataset["referenceData"])["itemGroupData"].values()
            columns = dataset["items"]
            rows = dataset["itemData"]
        header = [str(column["name"]) for column in columns]
        decimals = [at for at, column in enumerate(columns) if column.get("dataType", column.get("type")) == "decimal"]
        declared = dataset.get("records", len(rows))
        misshapen = next((n for n, row in enumerate(rows, 1) if type(row) is not list or len(row) != len(header)), None)
    except json.JSONDecodeError as error:
        raise refusal(f"{source}, line {error.lineno}", f"is not valid JSON ({error.msg}). Export it again.") from None
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        raise refusal(source, "is JSON but not one CDISC Dataset-JSON dataset. Export that, or CSV.") from None
    if misshapen:
        raise refusal(f"{source}, row {misshapen}", f"is not a list of {len(header)} values. Export the file again.")
    if declared != len(rows):
        raise refusal(source, f"holds {len(rows)} records, which is not the number it declares. Export it again.")
    cells = (_with_decimals(plain_cells(row), decimals) for row in rows)
    return Sheet(chain([(0, header)], enumerate(cells, 1)), len(rows), is_grid=False)


def _with_decimals(cells: list[Cell], positions: list[int]) -> list[Cell]:
    for at in positions:
        text = cells[at]
        if type(text) is not str:
            continue
        if _DECIMAL.fullmatch(text.strip()):
            cells[at] = float(text.replace(",", ""))
        elif "," in text:  # Left as text, it might be read with a decimal comma.
            cells[at] = Unreadable(text)
    return cells


def _document(text: str) -> Any:
    dataset, end = json.JSONDecoder().raw_decode(text)
    if lines := [line for line in text[end:].split("\n") if line.strip()]:
        dataset["rows"] = dataset.get("rows", []) + [json.loads(line) for line in lines]
    return dataset
