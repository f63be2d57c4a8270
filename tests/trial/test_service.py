import signal
import subprocess
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest

import monitor
from monitor.service import inbox
from tests.builders import COMMAND, Bench, patients
from tests.postgres import PASSWORD


def drop(bench, name, content):
    path = bench.trial.folder / "inbox" / name
    path.write_bytes(content if isinstance(content, bytes) else bench.csv(content).read_bytes())
    return path


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@contextmanager
def service(bench):
    log = bench.folder / "service.log"
    with log.open("w") as stream:
        process = subprocess.Popen(
            [*COMMAND, "run", "--interval", "0.2", "--settle", "0.2", *bench.options], stderr=stream
        )
    try:
        wait_until(lambda: "Watching" in log.read_text())
        yield log
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    finally:
        process.kill()
    assert log.read_text().endswith("Stopped\n")
    assert "Traceback" not in log.read_text()


def test_the_inbox_files_each_delivery_and_a_bad_one_stops_nothing(either, monkeypatch):
    real = inbox.record_exports
    monkeypatch.setattr(
        inbox,
        "record_exports",
        lambda trial, paths, *rest: 1 / 0 if paths[0].name == "bug.csv" else real(trial, paths, *rest),
    )
    either.init()
    for name, content in {
        "bad.csv": b"patient,outcome\n1,<5\n",
        "bug.csv": b"",
        "good.csv": patients(),
        "x.csv.part": b"",
    }.items():
        drop(either, name, content)
    monitor.run_once(either.trial, settle=0)
    drop(either, "good.csv", patients())
    monitor.run_once(either.trial, settle=0)
    folder = either.trial.folder / "inbox"
    assert sorted(str(path.relative_to(folder)) for path in folder.rglob("*.*")) == [
        *("accepted/good-2.csv", "accepted/good.csv", "refused/bad.csv", "refused/bad.csv.reasons.txt"),
        *("refused/bug.csv", "refused/bug.csv.reasons.txt", "x.csv.part"),
    ]
    assert "row 2, column outcome" in (folder / "refused/bad.csv.reasons.txt").read_text()
    assert either.looks() == [(1, True, 24)]


def test_a_folder_or_link_in_the_inbox_is_said_aloud(bench):
    bench.init()
    (bench.trial.folder / "inbox/week-1").mkdir()
    (bench.trial.folder / "inbox/link.csv").symlink_to(bench.csv(patients()))
    notices = monitor.run_once(bench.trial, settle=0).inbox.notices
    assert [notice.split()[0] for notice in notices] == ["inbox/link.csv", "inbox/week-1"]


def test_a_file_that_is_still_growing_is_left(bench, monkeypatch):
    bench.init()
    path = drop(bench, "growing.csv", patients()[:4])
    with monkeypatch.context() as during_the_wait:
        during_the_wait.setattr(inbox.time, "sleep", lambda _: drop(bench, "growing.csv", patients()[:8]))
        monitor.run_once(bench.trial)
    assert path.exists()
    assert monitor.status(bench.trial).enrolled == 0


@pytest.mark.slow
def test_the_real_scheduler_and_clock_run_a_dated_look(either):
    either.now = datetime.now(UTC)
    due = either.now.replace(microsecond=0) + timedelta(seconds=4)
    either.init(looks=[{"on": due}])
    with service(either) as log:
        wait_until(lambda: "Look 1 is complete" in log.read_text())
    (look,) = monitor.status(either.trial).looks
    assert look.at >= due


@pytest.mark.slow
def test_the_service_survives_a_postgresql_restart(cluster, tmp_path):
    bench = Bench(tmp_path, cluster.new_database())
    bench.init()
    with service(bench) as log:
        cluster.control("stop")
        try:
            drop(bench, "during.csv", patients())
            wait_until(lambda: "cannot be used" in log.read_text())
        finally:
            cluster.control("start")
        wait_until(lambda: "Look 1 is complete" in log.read_text())
    assert bench.looks() == [(1, True, 24)]
    assert monitor.audit_verify(bench.trial).ok
    assert PASSWORD not in log.read_text()
