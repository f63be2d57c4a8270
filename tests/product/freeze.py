"""Freeze the demo's database for later releases to open: `python -m tests.product.freeze NAME`."""

import lzma
import sqlite3
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import monitor

FROZEN = Path(__file__).parent / "frozen"


def freeze(name):
    with TemporaryDirectory() as scratch:
        head = monitor.audit_verify(monitor.Trial(monitor.demo(Path(scratch) / "demo").folder)).head
        with closing(sqlite3.connect(Path(scratch) / "demo/trial.db")) as connection:
            script = "\n".join([f"-- head {head}", *connection.iterdump()])
    FROZEN.mkdir(exist_ok=True)
    with (FROZEN / f"{name}.sql.xz").open("xb") as file:  # A released one is never replaced.
        file.write(lzma.compress(script.encode()))


if __name__ == "__main__":
    freeze(*sys.argv[1:])
