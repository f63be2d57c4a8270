import shutil

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import inspect

import monitor
from monitor.access.handle import database_of, writing
from monitor.store import migrate, tables
from monitor.store.verify import missing_guards
from tests.builders import ROOT, Bench, cli, patients, refusal_of
from tests.postgres import PASSWORD, free_port


def test_models_and_migrations_are_in_step_with_guards_after_every_revision(either):
    revisions = [script.revision for script in ScriptDirectory.from_config(migrate.alembic_config()).walk_revisions()]
    assert revisions[0] == tables.REVISION
    either.trial.folder.mkdir()
    with migrate.creating(database_of(either.trial), revisions[-1]) as connection:
        for revision in reversed(revisions):
            migrate.migrate(connection, revision)
            made = inspect(connection).get_table_names()
            assert [guard for guard in missing_guards(connection) if guard.partition("_no_")[0] in made] == []
        assert missing_guards(connection) == []
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []
        connection.exec_driver_sql("DROP TRIGGER looks_no_delete" + (" ON looks" if either.database else ""))
        assert missing_guards(connection) == ["looks_no_delete"]


def test_missing_existing_and_newer_databases_are_explained(either):
    assert "no trial here" in refusal_of(monitor.status, either.trial)
    assert not either.trial.folder.exists()
    either.init()
    assert "already holds a trial" in refusal_of(either.init)
    either.tamper("UPDATE alembic_version SET version_num = '9999'")
    for action in (monitor.status, monitor.upgrade):
        assert "newer release" in refusal_of(action, either.trial)


def test_a_locked_database_is_explained(either):
    either.init()
    with writing(either.trial):
        done = cli("load", either.csv(patients()), *either.options, code=1, BASKET_MONITOR_LOCK_TIMEOUT="0.2")
    assert "locked by another program" in done.stderr


def test_a_full_disk_is_explained_and_loses_nothing(bench):
    from sqlalchemy import event

    bench.init()
    bench.load(patients()[:4])

    def cap(connection, _):
        connection.execute("PRAGMA max_page_count = 1")  # SQLite then fails exactly as on a full disk.

    event.listen(database_of(bench.trial)._engine, "connect", cap)
    with pytest.raises(monitor.Unavailable, match="disk is full"):
        bench.load([{"patient": f"N{n}", "subtrial": "A"} for n in range(2000)])
    assert monitor.status(bench.trial).enrolled == 4
    assert monitor.audit_verify(bench.trial).ok


def test_a_statement_that_a_healthy_database_refuses_is_not_called_damage(either):
    either.init()
    with either.sql() as connection:
        connection.execute("CREATE UNIQUE INDEX local_rule ON records (item)")
    with pytest.raises(monitor.Unavailable, match=r"SQLSTATE 23505|SQLITE_CONSTRAINT_UNIQUE") as caught:
        either.load(patients()[:4])
    assert "backup" not in str(caught.value)
    assert monitor.audit_verify(either.trial).ok


@pytest.mark.parametrize("harm", ["DROP TABLE decisions", "ALTER TABLE records DROP COLUMN source"])
def test_a_lost_table_or_column_is_damage(either, harm):
    either.init()
    either.tamper(harm)
    (problem,) = monitor.audit_verify(either.trial).problems
    assert "is damaged" in problem.message


def test_stored_bytes_that_are_not_text_are_damage(bench):
    bench.init()
    bench.tamper("UPDATE events SET actor = CAST(x'ff' AS TEXT)")
    (problem,) = monitor.audit_verify(bench.trial).problems
    assert "is damaged" in problem.message


def test_a_sqlite_guard_that_keeps_only_its_name_is_noticed(bench):
    bench.init()
    with bench.sql() as connection:
        connection.execute("DROP TRIGGER records_no_update")
        connection.execute("CREATE TRIGGER records_no_update BEFORE UPDATE ON records BEGIN SELECT 1; END")
    (notice,) = monitor.audit_verify(bench.trial).notices
    assert ": records_no_update." in notice


@pytest.mark.slow
def test_passwords_never_reach_errors_or_files(cluster, tmp_path):
    bench = Bench(tmp_path, cluster.new_database())
    bench.init()
    bench.load(patients())
    assert not any(PASSWORD.encode() in path.read_bytes() for path in bench.trial.folder.rglob("*.html"))
    assert PASSWORD not in monitor.audit_export(bench.trial, closed=True)
    for url, code in {
        bench.database.replace(PASSWORD, PASSWORD + "x"): 1,
        bench.database.replace(str(cluster.port), str(free_port())): 1,
        cluster.url("absent"): 1,
        bench.database.replace("://", ":/"): 3,
    }.items():
        done = cli("status", "--json", "--database", url, code=code)
        assert PASSWORD not in done.stdout + done.stderr


def test_a_backup_moves_a_trial_between_databases_with_its_chain(demo, either):
    saved = monitor.backup(demo, either.folder / "first.db")
    assert "overwrites nothing" in refusal_of(monitor.backup, demo, saved.file)
    monitor.restore(either.trial, saved.file)
    assert "already holds a trial" in refusal_of(monitor.restore, either.trial, saved.file)
    either.load([{"patient": "Late", "subtrial": "late-pbc"}])
    back = monitor.Trial(either.folder / "back")
    monitor.restore(back, monitor.backup(either.trial, either.folder / "second.db").file)
    for trial in (either.trial, back):
        assert monitor.audit_verify(trial, anchor=saved.head).ok
        assert monitor.results(trial, 1) == monitor.results(demo, 1)
        assert monitor.history(trial, "Late").changes


def test_a_damaged_backup_restores_nothing(bench, tmp_path):
    bench.init()
    bench.load(patients()[:4])
    bench.tamper("DELETE FROM records WHERE id = 2")
    target = monitor.Trial(tmp_path / "target")
    with pytest.raises(monitor.VerificationFailed, match="Nothing was restored"):
        monitor.restore(target, bench.trial.folder / "trial.db")
    assert "not a backup" in refusal_of(monitor.restore, target, bench.file("plain text, not a database"))
    assert "no trial here" in refusal_of(monitor.status, target)


@pytest.mark.parametrize("fails", [False, True])
def test_an_upgrade_backs_up_first_and_is_all_or_nothing(either, monkeypatch, fails):
    either.init()
    either.load(patients()[:4])
    assert monitor.upgrade(either.trial).backup is None
    current, later = tables.REVISION, shutil.copytree(ROOT / "migrations", either.folder / "migrations")
    (later / "versions/next.py").write_text(
        f"from alembic import op\nrevision, down_revision = '9000', '{current}'\n"
        f"def upgrade():\n    op.create_index('by_patient', 'records', ['patient'])\n    assert not {fails}\n"
    )
    monkeypatch.setattr(migrate, "shipped", lambda _: later)
    monkeypatch.setattr(tables, "REVISION", "9000")
    assert "basket-monitor upgrade" in refusal_of(monitor.status, either.trial)
    if fails:
        with pytest.raises(AssertionError):
            monitor.upgrade(either.trial)
        assert database_of(either.trial).revision() == current
        return
    old_copy = monitor.Trial(either.folder / "from-backup")
    monitor.restore(old_copy, monitor.upgrade(either.trial).backup)
    for trial in (either.trial, old_copy):
        assert monitor.audit_verify(trial).ok
        assert monitor.status(trial).enrolled == 4
