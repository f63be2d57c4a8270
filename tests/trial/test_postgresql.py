"""PostgreSQL as it is run in practice: behind PgBouncer, on several hosts, and with its administrator's settings."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest

import monitor
from monitor.access.handle import database_of, reading, writer_on, writing
from monitor.protocol.vocabulary import Act
from monitor.store import migrate, tables
from tests.builders import Bench, cli, patients, refusal_of
from tests.postgres import PASSWORD, Cluster, free_port

POLISH = [{"patient": "Łódź-1", "subtrial": "A"}]


@pytest.fixture
def started(cluster, tmp_path):
    bench = Bench(tmp_path, cluster.new_database())
    bench.init()
    return bench


def administer(bench, *statements):
    with bench.sql() as connection:
        for statement in statements:
            connection.execute(statement.format(database=connection.info.dbname))


def unavailable(action, *arguments):
    with pytest.raises(monitor.Unavailable) as caught:
        action(*arguments)
    assert PASSWORD not in str(caught.value)
    return str(caught.value)


def test_a_trial_runs_behind_pgbouncer_and_leaves_nothing_in_the_session(cluster, pgbouncer, tmp_path):
    pool = pgbouncer(default_pool_size=1)  # So every client gets the session that the one before it used.
    bench = Bench(tmp_path / "first", pool.url(cluster.new_database()))
    bench.init()
    bench.load(patients())
    assert bench.looks() == [(1, True, 24)]
    moved = Bench(tmp_path / "second", pool.url(cluster.new_database()))
    monitor.restore(moved.trial, monitor.backup(bench.trial, tmp_path / "backup.db").file)
    for one in (bench, moved):
        assert monitor.audit_verify(one.trial).ok
        with one.sql() as connection:
            left = connection.execute(
                "SELECT name FROM pg_prepared_statements UNION SELECT name FROM pg_cursors "
                "UNION SELECT name FROM pg_settings WHERE source = 'session' "
                "UNION SELECT locktype FROM pg_locks WHERE locktype = 'advisory'"
            )
            # PgBouncer sets these itself for each client.
            assert {name for (name,) in left} <= {"client_encoding", "application_name"}


def test_writers_behind_pgbouncer_go_one_at_a_time(cluster, pgbouncer, tmp_path):
    bench = Bench(tmp_path, pgbouncer(default_pool_size=3, server_round_robin=1).url(cluster.new_database()))
    bench.init()

    def write(_):
        with writing(bench.trial) as log:
            for _ in range(7):  # The driver would prepare a statement at its sixth use.
                log.append(Act.VIEWING, {"what": "a test"})

    with ThreadPoolExecutor(4) as writers:
        list(writers.map(write, range(12)))
    verified = monitor.audit_verify(bench.trial)
    assert verified.ok
    assert verified.events == 1 + 12 * 7


@pytest.mark.parametrize(
    ("settings", "query", "said"),
    [({"pool_mode": "statement"}, "", "pool_mode = transaction"), ({}, "?options=-csearch_path%3Dx", "ALTER ROLE")],
)
def test_what_pgbouncer_cannot_do_is_explained(cluster, pgbouncer, tmp_path, settings, query, said):
    bench = Bench(tmp_path, pgbouncer(**settings).url(cluster.new_database()) + query)
    assert said in unavailable(bench.init)


def wait_until_ended(bench):
    """Until the server has no idle transaction left."""
    deadline = time.monotonic() + 20
    with bench.sql() as connection:
        query = "SELECT 1 FROM pg_stat_activity WHERE state = 'idle in transaction' AND datname = current_database()"
        while connection.execute(query).fetchone():
            assert time.monotonic() < deadline
            time.sleep(0.05)


@pytest.mark.parametrize("next_step", ["read", "insert", "commit"])
@pytest.mark.parametrize("route", ["direct", "through PgBouncer", "PgBouncer's own limit"])
def test_an_idle_time_out_is_named_and_undoes_the_step(started, pgbouncer, route, next_step):
    url = started.database
    if route != "direct":
        url = pgbouncer(idle_transaction_timeout=0.5 if route == "PgBouncer's own limit" else 0).url(url)

    def idle():
        with writing(Bench(started.folder, url).trial) as log:
            log.append(Act.VIEWING, {"what": "a test"})
            if route != "PgBouncer's own limit":
                log.connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 20")
            wait_until_ended(started)
            if next_step == "read":
                log.head()
            if next_step == "insert":  # The driver sends many rows by another path.
                log.connection.exec_driver_sql("INSERT INTO alembic_version VALUES (%s)", [("a",), ("b",)])

    said = unavailable(idle)
    assert "idle_in_transaction_session_timeout" in said
    if route == "direct" and next_step == "read":  # Elsewhere the server's own words can be lost.
        assert "ended a transaction that was idle" in said
    assert monitor.audit_verify(started.trial).events == 1


def test_a_statement_time_out_is_named(started):
    def slow():
        with reading(started.trial) as log:
            log.connection.exec_driver_sql("SET LOCAL statement_timeout = 20")
            log.connection.exec_driver_sql("SELECT pg_sleep(10)")

    assert "statement_timeout" in unavailable(slow)


def test_init_and_restore_refuse_an_encoding_that_lacks_characters(cluster, bench, tmp_path):
    bench.init()
    saved = monitor.backup(bench.trial, tmp_path / "backup.db")
    latin = Bench(tmp_path / "latin", cluster.new_database("LATIN1"))
    assert "encoding LATIN1" in refusal_of(latin.init)
    assert "encoding LATIN1" in refusal_of(monitor.restore, latin.trial, saved.file)
    assert "no trial here" in refusal_of(monitor.status, latin.trial)


def test_sql_ascii_holds_any_text_and_every_report(cluster, tmp_path):
    bench = Bench(tmp_path, cluster.new_database("SQL_ASCII"))
    bench.init(trial={"title": "Łódź 試験"})
    bench.load(POLISH + patients())
    monitor.look(bench.trial, reason="Ωμέγα")
    assert monitor.history(bench.trial, "Łódź-1").patient == "Łódź-1"
    assert "Łódź 試験" in bench.page(1)
    assert monitor.audit_verify(bench.trial).ok


def test_a_trial_already_stored_in_latin1_opens_and_can_be_moved(cluster, tmp_path):
    latin = Bench(tmp_path / "latin", cluster.new_database("LATIN1"))
    with database_of(latin.trial).transaction(write=True) as connection:  # `init`, without its check
        migrate.migrate(connection)
        writer_on(latin.trial, connection).add_protocol(latin.protocol().read_text(), {"version": 1})
    latin.load([{"patient": "Müller-1", "subtrial": "A"}])
    said = refusal_of(latin.load, POLISH)
    assert "Move the trial to a UTF-8 database" in said
    assert "Ł" not in said
    moved = Bench(tmp_path / "moved", cluster.new_database())
    monitor.restore(moved.trial, monitor.backup(latin.trial, tmp_path / "backup.db").file)
    moved.load(POLISH)
    assert monitor.status(moved.trial).enrolled == 2
    assert monitor.audit_verify(moved.trial).ok


def test_a_search_path_without_a_schema_is_named(cluster, tmp_path):
    bench = Bench(tmp_path, cluster.new_database(search_path="absent"))
    assert "search_path" in cli("init", bench.protocol(), *bench.options, code=1).stderr


@pytest.mark.parametrize("search_path", ["other", "other, public"])
def test_a_search_path_that_hides_the_trial_is_named(started, search_path):
    administer(
        started,
        "CREATE SCHEMA other CREATE TABLE events (title text)",
        f"ALTER DATABASE {{database}} SET search_path = {search_path}",
    )
    said = refusal_of(monitor.audit_verify, started.trial)
    assert "search_path" in said
    assert "public" in said
    administer(started, "ALTER DATABASE {database} SET search_path = public, other")
    assert monitor.audit_verify(started.trial).ok


def test_each_schema_can_hold_a_trial(started, tmp_path):
    administer(started, "CREATE SCHEMA second")
    second = Bench(tmp_path / "second", f"{started.database}?options=-csearch_path%3Dsecond")
    second.init()
    second.load(patients()[:4])
    assert monitor.status(second.trial).enrolled == 4
    assert monitor.status(started.trial).enrolled == 0


def test_what_is_left_of_a_dropped_trial_is_not_called_damage(started):
    administer(started, f"DROP TABLE alembic_version, {', '.join(tables.metadata.tables)}")
    assert "Choose an empty database" in refusal_of(started.init)


def test_a_corrupt_page_is_damage(started):
    with started.sql() as connection:
        query = "SELECT current_setting('data_directory') || '/' || pg_relation_filepath('protocols')"
        (file,) = connection.execute(query).fetchone()
    administer(started, "ALTER DATABASE {database} SET enable_indexscan = off")  # So that every page is read.
    with Path(file).open("ab") as table:  # A further page, since the server has the others in memory.
        table.write(b"\xff" * 8192)
    (problem,) = monitor.audit_verify(started.trial).problems
    assert "is damaged" in problem.message
    assert "XX001" in problem.message


def test_several_hosts_are_tried_until_one_accepts_writes(cluster, started):
    def through(*ports, query="?target_session_attrs=read-write"):
        hosts = ",".join(f"127.0.0.1:{port}" for port in ports)
        return Bench(started.folder, started.database.replace(f"127.0.0.1:{cluster.port}", hosts) + query)

    with Cluster() as standby:
        name = started.database.rpartition("/")[2]
        with psycopg.connect(standby.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
            connection.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
        down = free_port()
        through(down, standby.port, cluster.port).load(patients()[:4])
        assert "no host that answers accepts writes" in unavailable(monitor.status, through(standby.port, down).trial)
        assert "target_session_attrs=read-write" in unavailable(through(standby.port, cluster.port, query="").init)
    assert monitor.status(started.trial).enrolled == 4


@pytest.mark.parametrize(
    ("address", "host", "port"),
    [
        ("one:1,two:2/db", "one,two", "1,2"),
        ("one:1,two/db", "one,two", "1,"),
        ("[::1]:1,[::1]:2,%2Frun%2Fpg:3/db", "::1,::1,/run/pg", "1,2,3"),
        ("one,two:2/db", "one,two", "2"),
        ("/db?host=one:1&host=two:2", "one,two", "1,2"),
    ],
)
def test_hosts_reach_the_driver_as_written(address, host, port):
    engine = database_of(monitor.Trial(database=f"postgresql://me:a:b,c%40@{address}"))._engine
    _, options = engine.dialect.create_connect_args(engine.url)
    assert options["host"] == host
    assert str(options["port"]) == port
    assert options["password"] == "a:b,c@"
    assert options["dbname"] == "db"


@pytest.mark.parametrize("address", ["one:1,two:x/db", "one:1,,two:2/db", "/db?host=one,two&port=1,2,3"])
def test_a_malformed_list_of_hosts_is_refused(address):
    said = refusal_of(monitor.Trial, database=f"postgresql://me:{PASSWORD}@{address}")
    assert "is not a PostgreSQL address" in said
    assert PASSWORD not in said


def test_an_unknown_option_is_not_blamed_on_the_connection(started):
    assert "has an option" in unavailable(monitor.status, Bench(started.folder, f"{started.database}?ssl_mode=x").trial)


def guard(definition):
    return f"CREATE OR REPLACE TRIGGER records_no_update BEFORE {definition} EXECUTE FUNCTION refuse_change()"


@pytest.mark.parametrize(
    ("change", "guards"),
    [
        ("ALTER TABLE records ENABLE REPLICA TRIGGER records_no_update", 1),
        ("ALTER TABLE records DISABLE TRIGGER records_no_update", 1),
        (guard("UPDATE ON records FOR EACH STATEMENT WHEN (false)"), 1),
        (guard("UPDATE OF id ON records"), 1),
        (guard("DELETE ON records"), 1),
        ("CREATE OR REPLACE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END'", 27),
        ("ALTER DATABASE {database} SET session_replication_role = replica", 27),
    ],
)
def test_a_guard_that_no_longer_fires_is_noticed(started, change, guards):
    administer(started, change)
    administer(started, "UPDATE records SET body = body")  # It would raise if the guard still fired.
    (notice,) = monitor.audit_verify(started.trial).notices
    assert "records_no_update" in notice
    assert notice.count("_no_") == guards


def test_a_guard_that_always_fires_is_in_place(started):
    administer(started, "ALTER TABLE records ENABLE ALWAYS TRIGGER records_no_update")
    assert monitor.audit_verify(started.trial).notices == ()
