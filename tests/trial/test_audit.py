import csv
import hashlib
import io
import json
import sqlite3
import stat
from pathlib import Path

import psycopg
import pytest

import monitor
from monitor.store.tables import APPEND_ONLY
from tests.builders import patients


@pytest.fixture
def used(either):
    either.init(looks=[{"outcomes": 6}, {"outcomes": 12}])
    either.load(patients()[:12])
    monitor.decide(either.trial, "A", "no-go", reason="The effect was poor")
    assert monitor.audit_verify(either.trial).ok
    return either


def problems(bench, **options):
    found = monitor.audit_verify(bench.trial, **options)
    assert found.ok == (not found.problems)
    return "\n".join(map(str, found.problems))


def test_the_database_itself_refuses_change(used, monkeypatch):
    monkeypatch.setenv("BASKET_MONITOR_SIGNING_KEY", monitor.make_key(used.folder / "key").file)
    monitor.audit_events(used.trial, closed=True)  # So that there is a seal to change.
    with used.sql() as connection:
        for table in (one.name for one in APPEND_ONLY):
            forced = (
                f"TRUNCATE {table} CASCADE"
                if used.database
                else f"INSERT OR REPLACE INTO {table} SELECT * FROM {table}"
            )
            for statement in (f"UPDATE {table} SET id = id", f"DELETE FROM {table}", forced):
                with pytest.raises((sqlite3.IntegrityError, psycopg.errors.RaiseException), match="append-only"):
                    connection.execute(statement)


@pytest.mark.parametrize(
    ("statement", "place"),
    [
        (
            "UPDATE records SET body = replace(body, '\"outcome\":', '\"outcome\":1') WHERE id = 1",
            'record 1, of patient "P0-0"',
        ),
        ("UPDATE results SET body = replace(body, '\"continue\"', '\"go\"')", "the result of look 1"),
        ("UPDATE events SET actor = 'someone' WHERE id = 2", "event 2: was altered"),
        ("UPDATE protocols SET body = replace(body, '0.25', '0.1')", "protocol version 1"),
        ("UPDATE decisions SET decision = 'go'", "decision 1"),
        ("DELETE FROM records WHERE id = 3", "table records, event 2"),
        ("DELETE FROM events WHERE id = 3", "event 3: is missing"),
        ("DELETE FROM supersessions", "table supersessions"),
    ],
)
def test_tampering_is_found_and_placed(used, statement, place):
    used.tamper(statement)
    assert place in problems(used)


def test_a_row_forged_with_a_matching_checksum_is_found(used):
    row = (99, 2, "X", "", "f.csv", '{"outcome":1}')
    used.tamper(
        f"INSERT INTO records VALUES {(*row, hashlib.sha256(chr(31).join(map(str, row)).encode()).hexdigest())}"
    )
    assert "has rows that this event did not record" in problems(used)


def test_altered_data_are_never_used_in_silence(used):
    used.tamper("UPDATE records SET body = replace(body, '\"outcome\":', '\"outcome\":1') WHERE id = 1")
    assert not monitor.reproduce(used.trial, 1).ok
    assert monitor.look(used.trial, reason="Next").warnings
    assert "did not verify" in used.page(2)
    used.tamper("UPDATE results SET body = replace(body, '\"continue\"', '\"go\"')")
    with pytest.raises(monitor.VerificationFailed):
        monitor.results(used.trial, 1)


def test_reproduce_notices_a_changed_model(bench, monkeypatch):
    from monitor.model import discrepancy

    bench.init((12, 12, 12))
    bench.load(patients((12, 12, 12), (0, 0.4, 0.8)))
    real = discrepancy.borrowing_weights
    monkeypatch.setattr(discrepancy, "borrowing_weights", lambda distances, s0: real(distances, 1.1 * s0))
    assert "B: mean" in monitor.reproduce(bench.trial).differences


def test_an_anchor_exposes_a_tail_that_was_cut_off(used):
    earlier = monitor.audit_verify(used.trial).head
    monitor.results(used.trial)
    last = monitor.audit_verify(used.trial)
    used.tamper(f"DELETE FROM events WHERE id = {last.events}")
    assert problems(used, anchor=earlier) == ""
    assert "cut short" in problems(used, anchor=last.head)


def test_an_issued_report_is_never_overwritten_and_can_be_brought_back(used):
    path = used.trial.folder / "reports/closed/look-01-closed.html"
    issued = path.read_text()
    assert monitor.report(used.trial, 1).closed == str(path)
    path.write_text("edited")
    assert "look-01-closed.html: was altered" in problems(used)
    assert monitor.report(used.trial, 1).closed.endswith("look-01-closed-v2.html")
    assert path.read_text() == "edited"
    path.unlink()
    assert "is missing" in problems(used)
    monitor.report(used.trial)
    assert (path.read_text(), problems(used)) == (issued, "")


def test_closed_files_are_their_owners_alone(demo, finished_demo):
    for path in (
        finished_demo / "trial.db",
        finished_demo / "reports/closed",
        *(finished_demo / "reports/closed").iterdir(),
    ):
        assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0, path


def test_an_open_export_can_be_checked_without_the_product_and_does_not_unblind(used):
    text, previous = monitor.audit_export(used.trial, format="jsonl"), "0" * 64
    for event in map(json.loads, text.splitlines()):
        parts = [event[name] for name in ("number", "at", "actor", "kind", "reason", "content", "closed_digest")]
        previous = hashlib.sha256(json.dumps([*parts, previous], separators=(",", ":")).encode()).hexdigest()
        assert event["hash"] == previous
    assert previous == monitor.audit_verify(used.trial).head
    closed = monitor.audit_export(used.trial, closed=True)
    for secret in ("no-go", "effect was poor", hashlib.sha256(used.csv(patients()[:12]).read_bytes()).hexdigest()):
        assert secret not in text
        assert secret in closed


@pytest.mark.parametrize("reason", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1+1"])
def test_a_csv_export_holds_no_formula(bench, reason):
    bench.init()
    bench.load(patients()[:2], reason=reason)
    rows = list(csv.DictReader(io.StringIO(monitor.audit_export(bench.trial))))
    assert rows[1]["reason"] == "'" + reason.strip()


def test_no_new_version_of_a_report_is_issued_from_altered_records(used):
    used.tamper("UPDATE records SET body = replace(body, '\"outcome\":', '\"outcome\":1') WHERE id = 1")
    with pytest.raises(monitor.VerificationFailed, match="No new version"):
        monitor.report(used.trial)
    assert not list(used.trial.folder.rglob("*-v2.html"))


def test_a_file_that_poses_as_an_issued_page_is_found(used):
    (used.trial.folder / "reports/closed/my notes.html").write_text("Notes")
    assert not problems(used)
    (used.trial.folder / "reports/closed/look-01-closed-v2.html").write_text("Go")
    assert "look-01-closed-v2.html: is named like an issued page" in problems(used)


def test_a_restore_sets_aside_the_reports_of_looks_that_it_loses(bench):
    bench.init(looks=[{"outcomes": 8}, {"outcomes": 12}])
    bench.load(patients()[:8])
    monitor.backup(bench.trial, bench.folder / "copy.db")
    bench.load(patients()[:12])
    lost = bench.page(2)
    (bench.trial.folder / "trial.db").unlink()
    moved = monitor.restore(bench.trial, bench.folder / "copy.db").set_aside
    assert lost in [Path(path).read_text() for path in moved]
    bench.load(patients()[:16])
    assert bench.page(2) != lost
    assert not problems(bench)


def test_a_crash_between_replacing_an_index_and_recording_it_is_no_alteration(bench, monkeypatch):
    from monitor.store.writer import Writer

    def crash(*_):
        raise KeyboardInterrupt

    bench.init(looks=[{"outcomes": 12}])
    bench.load(patients()[:12])
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(Writer, "add_reports", crash)
        bench.load(patients())
    index = bench.trial.folder / "reports/open/index.html"
    assert "look-02" in index.read_text()
    assert monitor.audit_verify(bench.trial).problems == ()
    monitor.run_once(bench.trial, settle=0)
    index.write_text("changed")
    assert not monitor.audit_verify(bench.trial).ok
