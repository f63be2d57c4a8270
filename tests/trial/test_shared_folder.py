"""One trial folder, used by real system accounts: forked processes that take ids which nobody has."""

import multiprocessing
import os
import re
import shutil
import stat
import subprocess
import tempfile
import traceback
from dataclasses import dataclass
from pathlib import Path

import pytest

import monitor
from monitor.reports import blocks
from monitor.store import migrate
from tests.builders import ROOT, Bench, patients

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as other accounts")

UNBLINDED, MANAGERS, STAFF = 61101, 61102, 61103
LOOKS = [{"outcomes": 8}, {"outcomes": 12}, {"outcomes": 16}]
BAD_EXPORT = "patient,outcome\n1,<5\n"
SHARE_REPORTS, INBOX_FOR_MANAGERS, SHARE_INBOX = re.findall(
    r"```sh\n(.*?)```", (ROOT / "docs/shared-folder.md").read_text(), re.DOTALL
)


@dataclass(frozen=True)
class Account:
    """Everyone's first group is STAFF, so a file that is left with its writer's group is open to the blinded."""

    uid: int
    group: int
    umask: int

    def does(self, action, *arguments, **options):
        forks = multiprocessing.get_context("fork")
        hear, tell = forks.Pipe(duplex=False)
        process = forks.Process(target=lambda: tell.send(self._outcome(action, arguments, options)))
        process.start()
        tell.close()
        result, error = hear.recv()
        process.join()
        if error:
            raise error
        return result

    def _outcome(self, action, arguments, options):
        os.setgroups([self.group])
        os.setgid(STAFF)
        os.setuid(self.uid)
        os.umask(self.umask)
        try:
            return action(*arguments, **options), None
        except monitor.MonitorError as error:
            return None, error
        except Exception:
            return None, AssertionError(traceback.format_exc())

    def loads(self, bench, count):
        file = bench.csv(patients()[:count])
        file.chmod(0o644)
        return self.does(monitor.load, bench.trial, file).work

    def runs(self, bench):
        return self.does(monitor.run_once, bench.trial, settle=0)

    def delivers(self, bench, name, text):
        self.does((bench.trial.folder / "inbox" / name).write_text, text)

    def reads(self, bench, pattern):
        """The names of those that it can open."""
        files = sorted(bench.trial.folder.glob(pattern))
        assert files
        return self.does(lambda: [file.name for file in files if os.access(file, os.R_OK)])


SERVICE = Account(61001, UNBLINDED, 0o002)
STATISTICIAN = Account(61002, UNBLINDED, 0o077)
MANAGER = Account(61003, MANAGERS, 0o022)


@pytest.fixture(scope="module")
def rehearsed(cluster, tmp_path_factory):
    """The interpreter may be where only root can read, so all that is imported or compiled late is used once now."""
    bench = Bench(tmp_path_factory.mktemp("rehearsal"), cluster.new_database())
    bench.init(looks=LOOKS)
    for look in LOOKS:
        bench.load(patients()[: look["outcomes"]])
    monitor.decide(bench.trial, "A", "continue", reason="Rehearsal")
    monitor.run_once(bench.trial, settle=0)
    monitor.audit_verify(bench.trial)
    monitor.backup(bench.trial, bench.folder / "copy.db")
    monitor.restore(monitor.Trial(bench.folder / "restored"), bench.folder / "copy.db")


@pytest.fixture
def bench(rehearsed, cluster, monkeypatch):
    """The service's trial after one look. Its umask and a setgid parent leave most of it writable by all staff."""
    with tempfile.TemporaryDirectory() as scratch:  # Only root can enter pytest's own folders.
        folder = Path(scratch)
        os.chown(folder, 0, STAFF)
        folder.chmod(0o2770)
        monkeypatch.setenv("HOME", scratch)
        # The checkout, too, may be where only root can read.
        monkeypatch.setattr(blocks._environment(), "auto_reload", False)
        shutil.copytree(ROOT / "migrations", folder / "migrations")
        monkeypatch.setattr(migrate, "shipped", lambda name: folder / name)
        bench = Bench(folder, cluster.new_database())
        protocol = bench.protocol(looks=LOOKS)
        operator(bench, "chmod -R a+rX migrations *.toml", folder)
        SERVICE.does(monitor.init, bench.trial, protocol)
        assert not SERVICE.loads(bench, 8).failures
        yield bench


def operator(bench, commands, folder=None):
    commands = commands.replace("unblinded", str(UNBLINDED)).replace("managers", str(MANAGERS))
    subprocess.run(["sh", "-e", "-c", commands], cwd=folder or bench.trial.folder, check=True)


def problems(account, bench):
    return [str(problem) for problem in account.does(monitor.audit_verify, bench.trial).problems]


def mode(bench, name):
    return stat.S_IMODE((bench.trial.folder / name).stat().st_mode)


def assert_left_for_the_service(work, bench, because):
    (warning,) = work.warnings
    assert "left for the service" in warning
    assert because in warning
    assert not work.failures
    assert not bench.events("failure")


def test_two_unblinded_accounts_take_turns_after_the_manuals_commands(bench):
    operator(bench, SHARE_REPORTS)
    assert not STATISTICIAN.loads(bench, 12).failures
    assert STATISTICIAN.does(monitor.decide, bench.trial, "A", "continue", reason="Too early").letter
    assert not SERVICE.loads(bench, 16).failures
    (bench.trial.folder / "reports/closed/look-01-closed.html").unlink()
    assert STATISTICIAN.does(monitor.report, bench.trial, 3).closed.endswith("look-03-closed.html")
    assert problems(SERVICE, bench) == problems(STATISTICIAN, bench) == []
    assert MANAGER.reads(bench, "reports/*/*") == ["index.html", *(f"look-0{n}-open.html" for n in (1, 2, 3))]
    assert {mode(bench, file) for file in bench.trial.folder.glob("reports/closed/*")} == {0o640}


def test_a_lock_made_under_a_strict_umask_does_not_shut_the_service_out(bench):
    operator(bench, f"rm .looks.lock\n{SHARE_REPORTS}")
    assert not STATISTICIAN.loads(bench, 9).failures
    assert not SERVICE.loads(bench, 12).failures
    assert MANAGER.reads(bench, ".*.lock") == []


def test_files_from_before_the_sharing_are_named_and_do_not_stop_a_look(bench):
    operator(bench, "chmod 644 .looks.lock; cd reports; chgrp unblinded closed sponsor; chmod 2770 closed sponsor")
    (failure,) = STATISTICIAN.loads(bench, 9).failures
    assert ".looks.lock cannot be written by this account" in failure
    SERVICE.runs(bench)
    assert not STATISTICIAN.loads(bench, 12).failures
    with pytest.raises(monitor.Unavailable, match=r"look-01-closed\.html cannot be read by this account"):
        STATISTICIAN.does(monitor.report, bench.trial, 1)
    assert problems(SERVICE, bench) == []


@pytest.mark.parametrize(
    ("commands", "because"),
    [
        ("rm .looks.lock", "reports/closed belongs to another account"),
        (SHARE_REPORTS, "reports/closed belongs to another account"),
        ("chmod 700 .", "reports/closed belongs to another account"),
        ("chmod g-s,g+rwx reports/closed", "reports/closed belongs to another account"),
        ("rm -r reports/closed", "reports/closed is missing"),
        ("rm -r reports", "reports/closed is missing"),
    ],
    ids=["umask", "shared with others", "out of sight", "writable without setgid", "closed deleted", "all deleted"],
)
def test_a_blinded_load_is_recorded_and_its_look_is_left_for_the_service(bench, commands, because):
    operator(bench, commands)
    assert_left_for_the_service(MANAGER.loads(bench, 12), bench, because)
    assert [reports.look for reports in SERVICE.runs(bench).work.looks] == [2]
    assert MANAGER.reads(bench, "reports/closed/*") == []


@pytest.mark.parametrize("slip", ["chmod g-w reports/open", "chmod +t reports/open"])
def test_a_folder_that_is_only_partly_shared_is_named(bench, slip):
    operator(bench, SHARE_REPORTS + slip)
    assert_left_for_the_service(STATISTICIAN.loads(bench, 12), bench, "reports/open belongs to another account")


def test_a_blinded_account_is_told_why_it_cannot_run_report_or_verify(bench):
    operator(bench, "chmod 700 reports")
    before = monitor.audit_events(bench.trial)
    for command in (monitor.run_once, monitor.report):
        with pytest.raises(monitor.Unavailable, match="is not shared with this one"):
            MANAGER.does(command, bench.trial)
    assert ["cannot be read by this account" in problem for problem in problems(MANAGER, bench)] == [True] * 4
    assert monitor.audit_events(bench.trial) == before


def test_the_data_managers_inbox_is_left_for_the_service(bench):
    operator(bench, SHARE_REPORTS + INBOX_FOR_MANAGERS)
    MANAGER.delivers(bench, "bad.csv", BAD_EXPORT)
    done = STATISTICIAN.runs(bench)
    assert not done.work.failures
    assert "left for the service" in done.inbox.notices[0]
    assert not STATISTICIAN.loads(bench, 12).failures
    assert SERVICE.runs(bench).inbox.refused
    assert MANAGER.reads(bench, "inbox/refused/*") == []


def test_an_inbox_given_whole_to_the_data_managers_shows_them_no_reasons(bench):
    operator(bench, SHARE_REPORTS + SHARE_INBOX.replace("unblinded", "managers"))
    MANAGER.delivers(bench, "bad.csv", BAD_EXPORT)
    SERVICE.runs(bench)
    assert MANAGER.reads(bench, "inbox/refused/*.reasons.txt") == []


def test_a_shared_inbox_is_emptied_by_either_account(bench):
    operator(bench, SHARE_REPORTS + SHARE_INBOX)
    good = bench.csv(patients()[:9]).read_text()
    SERVICE.delivers(bench, "bad.csv", BAD_EXPORT)
    SERVICE.delivers(bench, "good.csv", good)
    SERVICE.delivers(bench, "private.csv", good)
    operator(bench, "chmod 600 inbox/private.csv")
    delivery = STATISTICIAN.runs(bench).inbox
    assert [Path(path).name for path in delivery.accepted + delivery.refused] == ["good.csv", "bad.csv"]
    assert "inbox/private.csv cannot be read by this account, and is left for the service." in delivery.notices
    assert SERVICE.reads(bench, "inbox/refused/*") == ["bad.csv", "bad.csv.reasons.txt"]
    assert [Path(path).name for path in SERVICE.runs(bench).inbox.accepted] == ["private.csv"]


def test_a_second_account_restores_into_the_shared_folder(bench, cluster):
    operator(bench, SHARE_REPORTS + INBOX_FOR_MANAGERS)
    backup = bench.folder / "copy.db"
    STATISTICIAN.does(monitor.backup, bench.trial, backup)
    assert mode(bench, backup) == 0o600
    SERVICE.loads(bench, 12)
    restored = Bench(bench.folder, cluster.new_database())
    backup.chmod(0o644)
    with pytest.raises(monitor.Unavailable, match="is not shared with this one"):
        MANAGER.does(monitor.restore, restored.trial, backup)
    STATISTICIAN.does(monitor.restore, restored.trial, backup)
    assert problems(SERVICE, restored) == []
    assert SERVICE.reads(restored, "reports/closed/before-restore-*/*") == ["index.html", "look-02-closed.html"]
    assert MANAGER.reads(restored, "reports/closed/**/*") == []


def test_a_look_run_under_sudo_does_not_shut_the_service_out(bench):
    operator(bench, "rm .looks.lock")
    bench.load(patients()[:12])
    assert not SERVICE.loads(bench, 16).failures
    assert problems(SERVICE, bench) == []


def test_a_drive_that_shows_every_file_under_another_id_still_serves_its_one_account(bench):
    def load_on_such_a_drive(file):
        os.geteuid = lambda: 1234  # In the forked process alone.
        return monitor.load(bench.trial, file).work

    file = bench.csv(patients()[:12])
    file.chmod(0o644)
    assert [reports.look for reports in SERVICE.does(load_on_such_a_drive, file).looks] == [2]
