"""CDISC Dataset-JSON: versions 1.0 and 1.1, and 1.1 with one row a line."""

import json
from itertools import chain
from typing import Any

from monitor.common.errors import refusal
from monitor.intake.formats.sheet import Sheet, plain_cells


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
    return Sheet(chain([(0, header)], enumerate(map(plain_cells, rows), 1)), len(rows))


def _document(text: str) -> Any:
    dataset, end = json.JSONDecoder().raw_decode(text)
    if lines := [line for line in text[end:].split("\n") if line.strip()]:
        dataset["rows"] = dataset.get("rows", []) + [json.loads(line) for line in lines]
    return dataset
