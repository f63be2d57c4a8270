"""A program that reads one SAS, Stata or SPSS file from standard input and pickles its columns to standard output."""

import io
import pickle
import sys
from typing import Any

import numpy as np
import pyreadstat


def read(content: bytes, kind: str, encoding: str | None, most_rows: int, most_columns: int, most_bytes: int) -> Any:
    """The columns, their value labels and their formats, or None past a limit."""
    reader = getattr(pyreadstat, f"read_{kind}")
    options = {"encoding": encoding, "output_format": "dict"}
    _, layout = reader(io.BytesIO(content), metadataonly=True, **options)
    rows = layout.number_rows or 0
    # A cell is reckoned at eight bytes, the size of a double.
    if rows > most_rows or layout.number_columns > most_columns or 8 * rows * layout.number_columns > most_bytes:
        return None
    # One impossible date, even in a column that is not mapped, would stop ReadStat's own conversion.
    columns, layout = reader(io.BytesIO(content), disable_datetime_conversion=True, **options)
    for name, values in columns.items():
        if rows and len(values) != rows:
            raise ValueError("cut off")
        if layout.readstat_variable_types[name] == "float":  # Stata's single precision: 2.7 must not become 2.70000005
            columns[name] = [float(str(np.float32(value))) if type(value) is float else value for value in values]
    return columns, layout.variable_value_labels, layout.original_variable_types


def _names_no_encoding(content: bytes, kind: str) -> bool:
    """Stata 13 and older, for which ReadStat assumes Windows-1252 without an error."""
    return kind == "dta" and (not content.startswith(b"<stata_dta>") or b"<release>117<" in content[:50])


def main(kind: str, encoding: str, *limits: str) -> None:
    content = sys.stdin.buffer.read()
    # Latin-1 takes any byte. As a guess, it refuses only the accented cells that are mapped.
    attempts = [encoding or "WINDOWS-1252", "ISO-8859-1"]
    if not (encoding and _names_no_encoding(content, kind)):
        attempts.insert(0, "")
    for attempt in attempts:
        try:
            dataset = read(content, kind, attempt or None, *map(int, limits))
        except (UnicodeError, pyreadstat.ReadstatError):
            continue
        guessed = attempt not in ("", encoding)
        pickle.dump(dataset and (*dataset, guessed), sys.stdout.buffer)
        return
    sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
