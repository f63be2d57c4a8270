"""Killed and competing processes.

By default each phase gets one kill on each database. KILLS=500 in the environment shares 500 among the phases, on each
database, and `pytest -rP` shows the counts.
"""

import itertools
import os
import random
import shutil
import subprocess
import time
from collections import Counter
from dataclasses import dataclass
from typing import Literal

import pytest

import monitor
from monitor.access.handle import database_of
from monitor.intake.redcap import client
from monitor.store.seals import VARIABLE
from tests.builders import COMMAND, Bench, in_process, patients
from tests.kills import Span, run_forked
from tests.postgres import Cluster, server_programs
from tests.redcap_server import TOKEN, Redcap
from tests.trial.crash_rounds import Decisions, Inbox, Loads, OwnLooks, Pulls, Upgrade

SIZES, BATCH = (36, 36), 12
LOOKS = [{"outcomes": count} for count in range(BATCH, sum(SIZES), BATCH)]
# A phase ends with its commit and its length varies, so kills must reach past the measured end to cover the commit.
REACH = 1.1
KILLS_PER_MEASUREMENT = 20


@dataclass(frozen=True)
class Phase:
    """`rounds` are the kinds of trial that take turns. `commit` is when the command commits its own record."""

    name: str
    span: Span
    rounds: tuple[type, ...]
    commit: Literal["earlier", "inside", "later"] = "inside"


PHASES = [
    Phase("loading by `load`", Span("monitor.trial.load:record_exports"), (Loads, OwnLooks)),
    Phase("loading by the inbox", Span("monitor.service.inbox:_load", "monitor.service.inbox:_file_away"), (Inbox,)),
    Phase("analysing", Span("monitor.service.runner:_Runner._complete"), (Loads, OwnLooks), commit="earlier"),
    Phase("writing reports", Span("monitor.service.runner:issue_reports"), (OwnLooks, Loads), commit="earlier"),
    Phase("a decision and its letter", Span("monitor:decide"), (Decisions,)),
    Phase("pulling", Span("monitor.trial.pull:pull_now"), (Pulls,)),
    Phase("the backup before migration", Span("monitor.trial.upgrade:copy_to_file"), (Upgrade,), commit="later"),
    Phase("migration", Span("monitor.trial.upgrade:migrate", "monitor:upgrade"), (Upgrade,)),
]


@pytest.fixture(scope="module")
def cluster():
    """It asks for no password, since each transaction connects anew and hashing one would be much of its time."""
    if not server_programs():
        pytest.skip("PostgreSQL's server programs are not installed")
    with Cluster("--auth", "trust") as running:
        yield running


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("BASKET_MONITOR_REDCAP_TOKEN", TOKEN)
    monkeypatch.setattr(client, "PATIENCE", client.Patience(between_requests=0, before_retries=(0, 0, 0)))
    with Redcap() as running:
        running.handle_error = lambda *_: None  # A killed client hangs up in the middle of a request.
        yield running


@pytest.fixture
def new_round(either, server, monkeypatch, request):
    """Each replaces the one before, in the same folder and database, so that a long run fills no disk."""
    # For speed, the checks and the recovery go through a pool. The commands that are killed connect directly.
    pooled = either.database and request.getfixturevalue("pgbouncer")().url(either.database)

    def begin(kind, signed):
        folder = either.folder / "round"
        if folder.exists():
            shutil.rmtree(folder)
        folder.mkdir()
        if either.database:
            with either.sql() as connection:
                connection.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        monkeypatch.delenv(VARIABLE, raising=False)
        public_key = None
        if signed:
            key = monitor.make_key(folder / "trial.key")
            monkeypatch.setenv(VARIABLE, key.file)
            public_key = key.public_key
        bench = Bench(folder, either.database)
        bench.trial = monitor.Trial(bench.trial.folder, database=pooled)  # On the commands' own clock.
        return kind(bench, public_key, server)

    return begin


def steps_of(phase, new_round):
    """Without end. Signed and unsigned rounds take turns, and neighbouring phases start with different ones."""
    signing = (True, False) if PHASES.index(phase) % 2 else (False, True)
    for kind, signed in itertools.cycle(itertools.product(phase.rounds, signing)):
        current = new_round(kind, signed)
        while not current.over:
            yield current, [*current.command(), *current.bench.options]


def wait_for_the_server(trial):
    """PostgreSQL may still be committing for a client that is dead. Its write lock is free once that is settled."""
    database = database_of(trial)
    if not database.file:
        with database.transaction(write=True):
            pass


def kill_in(phase, wanted, new_round):
    """A kill that comes after the phase is checked like any other, but is counted apart."""
    rng = random.Random(phase.name)
    counts = Counter()
    warm = set()
    seconds = {}
    for current, arguments in steps_of(phase, new_round):
        kind = type(current)
        if kind not in warm:  # In this process, for every later child to inherit.
            done = in_process(*arguments)
            assert done.returncode == 0, done.stderr
            current.recover(acknowledged=True)
            warm.add(kind)
            continue
        if kind not in seconds:
            seconds[kind] = run_forked(arguments, phase.span).seconds
            current.recover(acknowledged=True)
            continue
        share = rng.uniform(0, REACH)
        ending = run_forked(arguments, phase.span, kill_after=share * seconds[kind])
        wait_for_the_server(current.trial)
        acknowledged = phase.commit == "earlier" or (phase.commit == "inside" and not ending.inside)
        try:
            committed = current.recover(acknowledged)
        except Exception as error:
            error.add_note(f"Killed at {share:.0%} of {phase.name}, in {current.trial.folder}")
            raise
        if not ending.inside:
            counts["late"] += 1
            if ending.seconds < seconds[kind] / 2:  # It was measured while the machine was busier.
                del seconds[kind]
            continue
        counts["kills"] += 1
        counts["signed"] += bool(current.public_key)
        counts["committed"] += committed
        if counts["kills"] == wanted:
            return counts
        if counts["kills"] % KILLS_PER_MEASUREMENT == 0:
            seconds.clear()


@pytest.mark.slow
def test_kill_9_in_every_phase_loses_nothing(either, new_round):
    total = max(int(os.environ.get("KILLS", "0")), len(PHASES))
    row = "{:<28}{:>7}{:>8}{:>14}{:>20}{:>9}".format
    print("PostgreSQL" if either.database else "SQLite")
    print(row("Phase", "Kills", "Signed", "After commit", "Late, not counted", "Seconds"))
    for place, phase in enumerate(PHASES):
        began = time.monotonic()
        counts = kill_in(phase, len(range(place, total, len(PHASES))), new_round)
        committed = counts["committed"] if phase.commit == "inside" else "-"
        seconds = f"{time.monotonic() - began:.1f}"
        print(row(phase.name, counts["kills"], counts["signed"], committed, counts["late"], seconds), flush=True)


def assert_whole(bench):
    found = monitor.status(bench.trial)
    assert monitor.audit_verify(bench.trial).problems == ()
    assert not found.waiting
    assert found.outcomes % BATCH == 0
    assert [look.outcomes for look in found.looks] == list(range(BATCH, found.outcomes + 1, BATCH))
    for audience in ("open", "closed"):
        files = sorted((bench.trial.folder / "reports" / audience).iterdir())
        expected = [f"look-{look.look:02}-{audience}.html" for look in found.looks]
        assert [file.name for file in files] == ["index.html"] * bool(expected) + expected
        assert all(file.read_text().endswith("</html>") for file in files)
    return found.outcomes


def test_an_upgrade_clears_what_a_killed_one_left_of_its_backup(new_round):
    current = new_round(Upgrade, signed=False)
    for name in (".0123.partial", ".0123.partial-journal"):
        (current.trial.folder / name).write_bytes(b"part of a trial")
    monitor.upgrade(current.trial)
    current.assert_recovered()


@pytest.mark.slow
def test_four_loaders_and_four_runners_at_once(either):
    either.init(SIZES, looks=LOOKS)
    rows = patients(SIZES)
    files = [either.csv(rows[first : first + BATCH]) for first in range(0, len(rows), BATCH)]
    for file in files[4:]:
        shutil.copy(file, either.trial.folder / "inbox")
    commands = [["load", file] for file in files[:4]] + [["run", "--once", "--settle", "0"]] * 4
    processes = [
        subprocess.Popen(
            [*COMMAND, *one, *either.options], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        )
        for one in commands
    ]
    assert [(process.communicate()[1], process.returncode) for process in processes] == [("", 0)] * 8
    assert assert_whole(either) == sum(SIZES)


def test_the_database_alone_keeps_a_look_from_completing_twice(either, monkeypatch):
    from monitor.service import runner

    either.init()
    either.load(patients(), run=False)
    real = runner.compute_look

    def overtaken(*arguments, **options):
        monkeypatch.setattr(runner, "compute_look", real)
        runner._Runner(
            either.trial, runner.Work(), back_off=False
        ).run()  # as if from another machine, past the file lock
        return real(*arguments, **options)

    monkeypatch.setattr(runner, "compute_look", overtaken)
    assert not monitor.run_once(either.trial).work.failures
    assert either.looks() == [(1, True, 24)]
