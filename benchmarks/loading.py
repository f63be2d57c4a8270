"""Loading 100,000 patients beside the csv and sqlite3 modules, and how loading and verifying scale."""

import csv
import random
import sqlite3
import time
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import monitor
from benchmarks.measure import in_new_process, seconds, verdict, write_large_trial

VISITS = """
trial = { title = "Visits" }
subtrials = [{ id = "A", size = 100000 }, { id = "B", size = 100000 }]
arms = { treatment = "active", control = "placebo" }
endpoint = { better = "higher", sd = 10, covariates = "baseline", factors = "sex", change_from = "baseline" }
decision = { margin = 1 }

[columns]
baseline = { column = "score", where = { day = 0 } }
outcome = { column = "score", window = { column = "day", from = 70, to = 98, target = 84 } }
outcome_on = "date"
"""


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


def write_visits(folder, rows):
    """Ten visits a patient, of which one gives the baseline and three lie in the outcome's window."""
    folder.mkdir()
    (folder / "protocol.toml").write_text(VISITS)
    rng = random.Random(1)
    with (folder / "visits.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["patient", "subtrial", "arm", "sex", "visit", "day", "date", "score"])
        for patient in range(rows // 10):
            start = date(2020, 1, 1) + timedelta(patient % 1500)
            constant = [f"P{patient:07}", "AB"[patient % 2], rng.choice(["active", "placebo"]), rng.choice("FM")]
            for visit in range(10):
                day = 12 * visit + (rng.randint(-2, 2) if visit else 0)
                writer.writerow([*constant, visit, day, start + timedelta(day), f"{rng.gauss(50, 10):.3f}"])
    return folder / "protocol.toml", folder / "visits.csv"


def main():
    with TemporaryDirectory() as scratch:
        files = [write_visits(Path(scratch) / f"visits-{rows}", rows) for rows in (100_000, 1_000_000)]
        (few, _), (many, visit_memory) = (in_new_process(timings, *pair) for pair in files)
        note = f"{many['load']:.2f} s, {many['bare']:.2f} s"
        verdict("1,000,000 visit rows: times the bare modules", many["load"] / many["bare"], at_most=10, note=note)
        verdict("1,000,000 visit rows: peak memory of two loads, MB", visit_memory, at_most=1000)
        verdict("visits: cost of ten times the rows", many["load"] / few["load"], at_most=12)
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
