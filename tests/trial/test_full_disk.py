"""PostgreSQL on a file system that really is full: under its tables, and under its write-ahead log."""

import errno
import os
import re
import shutil
import time
from contextlib import contextmanager

import pytest

import monitor
from tests.builders import Bench, cli, in_process, patients
from tests.postgres import Cluster, server_programs, small_disk

pytestmark = [
    pytest.mark.skipif(os.geteuid() != 0, reason="only root can mount a file system"),
    pytest.mark.skipif(not server_programs(), reason="PostgreSQL's server programs are not installed"),
]

SIZES = (1500, 1500)
FIRST = 12


@contextmanager
def filled(disk):
    filler = disk / "filler"
    with filler.open("wb", buffering=0) as file, pytest.raises(OSError, check=lambda e: e.errno == errno.ENOSPC):
        while True:
            file.write(bytes(65536))
    assert shutil.disk_usage(disk).free == 0
    yield
    filler.unlink()


def running_trial(folder, database):
    """Returns its bench, and the command that loads the rest of its patients."""
    bench = Bench(folder, database)
    bench.init(SIZES, looks=[{"outcomes": FIRST}])
    rows = patients(SIZES)
    bench.load(rows[:FIRST])
    return bench, ["load", bench.csv(rows[FIRST:]), *bench.options]


def assert_nothing_lost_and_loads_now(bench, trail, load):
    assert monitor.audit_events(bench.trial) == trail
    assert monitor.status(bench.trial).enrolled == FIRST
    assert monitor.audit_verify(bench.trial).ok
    done = in_process(*load)
    assert done.returncode == 0, done.stderr
    assert bench.looks() == [(1, False, FIRST), (2, True, sum(SIZES))]
    assert monitor.audit_verify(bench.trial).ok


@pytest.mark.slow
def test_a_full_disk_under_the_tables_is_explained_and_loses_nothing(tmp_path):
    with small_disk(32) as disk, Cluster() as cluster:
        with Bench(tmp_path, cluster.url("postgres")).sql() as connection:
            connection.execute(f"CREATE TABLESPACE small LOCATION '{disk}'")
            connection.execute("CREATE DATABASE cramped TABLESPACE small")
        bench, load = running_trial(tmp_path, cluster.url("cramped"))
        trail = monitor.audit_events(bench.trial)
        with filled(disk):
            (message,) = cli(*load, code=1).stderr.splitlines()
            assert "server's disk is full, and nothing was changed" in message
            assert monitor.status(bench.trial).enrolled == FIRST
        assert_nothing_lost_and_loads_now(bench, trail, load)


@pytest.mark.slow
def test_a_full_disk_under_the_write_ahead_log_stops_the_server_and_loses_nothing(tmp_path):
    with small_disk(32) as disk, Cluster("--waldir", disk / "wal", "--wal-segsize", "1") as cluster:
        bench, load = running_trial(tmp_path, cluster.new_database())
        trail = monitor.audit_events(bench.trial)
        with bench.sql() as connection:
            leave_little_log(connection)
        with filled(disk):
            failed = in_process(*load)
            wait_for_recovery(cluster)
            assert "PANIC" in (cluster.folder / "log").read_text()
            assert failed.returncode == 1
            # If one of the server's own processes meets the full disk first, the load sees only a lost connection.
            assert re.search("disk is full, and the server stopped|a full disk is one cause", failed.stderr)
        cluster.control("restart")
        assert_nothing_lost_and_loads_now(bench, trail, load)


def leave_little_log(connection):
    """The log's files are made ahead of need, so a full disk is felt only when the last of them is used up."""
    room = """
        SELECT count(*) FILTER (WHERE name > pg_walfile_name(pg_current_wal_insert_lsn())) * 1048576
            + 1048576 - (pg_walfile_name_offset(pg_current_wal_insert_lsn())).file_offset
        FROM pg_ls_waldir()
    """
    while connection.execute(room).fetchone()[0] > 100_000:
        connection.execute("SELECT pg_logical_emit_message(true, 'padding', repeat('x', 50000))")


def wait_for_recovery(cluster):
    """After a panic the server tries to recover, and as a rule gives up for want of room."""
    deadline = time.monotonic() + 30
    while (cluster.folder / "data/postmaster.pid").exists():
        log = (cluster.folder / "log").read_text()
        if "ready to accept connections" in log.partition("PANIC")[2]:
            return
        assert time.monotonic() < deadline, log
        time.sleep(0.05)
