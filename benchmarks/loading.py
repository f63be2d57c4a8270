"""Loading 100,000 patients beside the csv and sqlite3 modules, and how loading and verifying scale."""

import csv
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import monitor
from benchmarks.measure import in_new_process, seconds, verdict, write_large_trial


def bare_load(file, database):
    """One row a patient, with no index and no checks."""
    with file.open(newline="") as text, closing(sqlite3.connect(database)) as connection, connection:
        rows = csv.reader(text)
        header = next(rows)
        connection.execute(f"CREATE TABLE patients ({', '.join(header)})")
        connection.executemany(f"INSERT INTO patients VALUES ({', '.join('?' * len(header))})", rows)


def timings(protocol, file):
    with TemporaryDirectory() as scratch:
        trial = monitor.Trial(scratch, database=f"sqlite:///{scratch}/trial.db")
        monitor.init(trial, protocol)
        load, verify = monitor.load, monitor.audit_verify
        actions = {
            "bare": lambda: bare_load(file, Path(scratch) / "bare.db"),
            "load": lambda: load(trial, file, run=False),
            "repeated load": lambda: load(trial, file, run=False),
            "audit verify": lambda: verify(trial),
        }
        return {name: seconds(action, clock=time.perf_counter) for name, action in actions.items()}


def typical(folder, count):
    files = write_large_trial(folder / str(count), count)
    runs = [in_new_process(timings, *files) for _ in range(5)]
    return {name: median(times[name] for times, _ in runs) for name in runs[0][0]}, max(memory for _, memory in runs)


def main():
    with TemporaryDirectory() as scratch:
        (small, _), (large, memory) = (typical(Path(scratch), count) for count in (10_000, 100_000))
    note = f"{large['load']:.2f} s, {large['bare']:.2f} s"
    verdict("100,000 patients: times the bare modules", large["load"] / large["bare"], at_most=10, note=note)
    verdict("100,000 patients: peak memory, MB", memory, at_most=500)
    for name in ("load", "repeated load", "audit verify"):
        verdict(
            f"{name}: cost of ten times the rows", large[name] / small[name], at_most=12, note=f"{large[name]:.2f} s"
        )


if __name__ == "__main__":
    main()
