"""Small trials for tests."""

import csv
import io
import itertools
import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager, redirect_stderr, redirect_stdout
from datetime import UTC, datetime
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import tomlkit

import monitor
from monitor.cli.app import main
from monitor.common.errors import refuse_any
from monitor.intake.changes import merge
from monitor.intake.export import read_exports
from monitor.intake.sources import file_sources
from monitor.records.facts import Facts

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "monitor"]


def document(sizes=(12, 12), **sections):
    """A protocol with subtrials A, B, ...; a keyword adds to a section, and None removes a key."""
    names = sizes if isinstance(sizes, dict) else {chr(65 + k) if k < 26 else f"S{k}": n for k, n in enumerate(sizes)}
    tables = {
        "trial": {"title": "Test"},
        "subtrials": [{"id": name, "size": size} for name, size in names.items()],
        "arms": {"treatment": ["active"], "control": ["placebo"]},
        "endpoint": {"better": "higher", "sd": 0.4},
        "model": {"predictive_draws": 0},
        "decision": {"margin": 0.25},
    }
    for name, section in sections.items():
        merged = tables.get(name, {}) | section if isinstance(section, dict) else None
        tables[name] = section if merged is None else {key: value for key, value in merged.items() if value is not None}
    return {name: table for name, table in tables.items() if table is not None}


def patients(sizes=(12, 12), effects=(0.5, 0.5), seed=0, sd=0.4):
    """Rows that alternate between the arms, and take turns between the subtrials."""
    rng, names = np.random.default_rng(seed), [one["id"] for one in document(sizes)["subtrials"]]
    counts = sizes.values() if isinstance(sizes, dict) else sizes
    rows = [
        {
            "patient": f"P{k}-{i}",
            "subtrial": name,
            "arm": "active" if i % 2 else "placebo",
            "baseline": (baseline := round(rng.normal(), 4)),
            "outcome": round(5 + 0.5 * sd * baseline + effect * (i % 2) + rng.normal(0, sd), 4),
        }
        for k, (name, size, effect) in enumerate(zip(names, counts, effects, strict=True))
        for i in range(size)
    ]
    return sorted(rows, key=lambda row: int(row["patient"].split("-")[1]))


def refusal_of(action, *arguments, **options):
    with pytest.raises(monitor.Refused) as caught:
        action(*arguments, **options)
    return str(caught.value)


def facts_in(protocol, *files):
    """What intake makes of some files."""
    plan, facts = monitor.read_protocol(protocol), Facts()
    exports, problems = read_exports(plan, file_sources(files))
    refuse_any(problems + merge(plan, facts, exports).problems)
    return facts


def cli(*arguments, code=0, cwd=None, **environment):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, env=os.environ | environment
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def in_process(*arguments):
    """As `cli`, but with no process to start and no exit code assumed."""
    out, errors = io.StringIO(), io.StringIO()
    with (
        mock.patch("sys.argv", ["basket-monitor", *map(str, arguments)]),
        mock.patch("signal.signal"),
        redirect_stdout(out),
        redirect_stderr(errors),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return subprocess.CompletedProcess(arguments, ended.value.code or 0, out.getvalue(), errors.getvalue())


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)


class Bench:
    """A folder to write files in, and a trial whose clock the test sets."""

    def __init__(self, folder, database=None):
        self.folder, self.database, self._numbers = folder, database, itertools.count(1)
        self.now = datetime(2026, 1, 1, 12, tzinfo=UTC)
        self.trial = monitor.Trial(folder / "trial", database=database, clock=lambda: self.now)
        self.options = ["--trial", str(self.trial.folder), *(["--database", database] if database else [])]

    def file(self, content, suffix=".csv"):
        self.folder.mkdir(exist_ok=True)
        path = self.folder / f"file-{next(self._numbers)}{suffix}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def protocol(self, *arguments, **sections):
        return self.file(tomlkit.dumps(document(*arguments, **sections)), ".toml")

    def csv(self, rows):
        path = self.file("")
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
            writer.writeheader()
            writer.writerows(rows)
        return path

    def init(self, *arguments, **sections):
        monitor.init(self.trial, self.protocol(*arguments, **sections))

    def load(self, rows, **options):
        done = monitor.load(self.trial, self.csv(rows), **options)
        assert not done.work.failures
        return done

    def analyse(self, rows, *arguments, method=None, **sections):
        return monitor.analyse(self.protocol(*arguments, **sections), self.csv(rows), method=method)

    def looks(self):
        return [(look.look, look.final, look.outcomes) for look in monitor.status(self.trial).looks]

    def events(self, kind):
        return [event for event in monitor.audit_events(self.trial) if event.kind == kind]

    def page(self, number, audience="closed"):
        return (self.trial.folder / f"reports/{audience}/look-{number:02}-{audience}.html").read_text()

    @contextmanager
    def sql(self):
        """A connection behind the product's back."""
        if self.database:
            import psycopg

            connection = psycopg.connect(self.database, autocommit=True)
        else:
            connection = sqlite3.connect(self.trial.folder / "trial.db", isolation_level=None)
        with closing(connection):
            yield connection

    def tamper(self, *statements):
        with self.sql() as connection:
            if self.database:
                connection.execute("SET session_replication_role = replica")
            else:
                for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall():
                    connection.execute(f"DROP TRIGGER {name}")
            for statement in statements:
                connection.execute(statement)
