"""A program that reads one SAS, Stata or SPSS file from standard input and pickles its columns to standard output."""

import io
import pickle
import sys
from typing import Any

import numpy as np
import pyreadstat


def read(content: bytes, kind: str, encoding: str | None, most_rows: int, most_columns: int, most_bytes: int) -> Any:
    """The columns and their value labels, or None past a limit."""
    reader = getattr(pyreadstat, f"read_{kind}")
    options = {"encoding": encoding, "output_format": "dict"}
    _, layout = reader(io.BytesIO(content), metadataonly=True, **options)
    rows = layout.number_rows or 0
    # A cell is reckoned at eight bytes, the size of a double.
    if rows > most_rows or layout.number_columns > most_columns or 8 * rows * layout.number_columns > most_bytes:
        return None
    columns, layout = reader(io.BytesIO(content), **options)
    for name, values in columns.items():
        if rows and len(values) != rows:
            raise ValueError("cut off")
        if layout.readstat_variable_types[name] == "float":  # Stata's single precision: 2.7 must not become 2.70000005
            columns[name] = [float(str(np.float32(value))) if type(value) is float else value for value in values]
    return columns, layout.variable_value_labels


def main(kind: str, encoding: str, *limits: str) -> None:
    content = sys.stdin.buffer.read()
    guessed = False
    try:
        dataset = read(content, kind, None, *map(int, limits))
    except (UnicodeError, pyreadstat.ReadstatError):
        dataset = read(content, kind, encoding or "WINDOWS-1252", *map(int, limits))
        guessed = not encoding
    pickle.dump(dataset and (*dataset, guessed), sys.stdout.buffer)


if __name__ == "__main__":
    main(*sys.argv[1:])
