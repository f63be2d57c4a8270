"""What the portal tells people to do is open to their role, and safe to follow."""

import re
import shlex
from pathlib import Path

import pytest

import monitor
from monitor.common.phrasing import command, option, phrased_by
from monitor.web.phrasing import FormPhrasing
from tests.builders import ROOT, in_process, patients
from tests.portal.test_documents import start
from tests.trial.test_keys import new_identity


@pytest.fixture
def key(tmp_path, monkeypatch):
    made = monitor.make_key(tmp_path / "trial.key")
    monkeypatch.setenv("BASKET_MONITOR_SIGNING_KEY", made.file)
    return made


def test_the_auditor_is_not_told_to_handle_a_backup(bench, key):
    page = start(bench).join("auditor").get("/audit/verify").text
    assert "verify a backup against" not in page
    assert "Do not take a backup yourself" in page


def test_a_command_for_the_operator_is_given_whole(bench):
    site = start(bench)
    bench.load(patients()[:4])
    bench.load([patients()[0] | {"outcome": ""}, *patients()[1:4]])
    assert "`basket-monitor retract PATIENT --field outcome`" in site.join("data-manager").get("/").text


def test_one_subtrials_final_look_is_not_sent_to_the_form_that_ends_the_trial():
    with phrased_by(FormPhrasing()):
        own = command("look", option("final"), option("subtrial"), "A", option("reason"))
        whole = command("look", option("final"), option("reason"))
    assert own == "the operator's `basket-monitor look --final --subtrial A --reason`"
    assert whole == 'the statistician\'s "Ask for a look", with "The final look"'


@pytest.mark.parametrize("fault", ["unset", "missing", "moved to a copy"])
def test_health_fails_when_the_key_cannot_sign(bench, key, tmp_path, monkeypatch, fault):
    visitor = start(bench).visitor()
    head = monitor.audit_verify(bench.trial).head
    assert visitor.get("/health").text == "ok\n"
    assert monitor.audit_verify(bench.trial).head == head
    if fault == "unset":
        monkeypatch.delenv("BASKET_MONITOR_SIGNING_KEY")
    elif fault == "missing":
        Path(key.file).unlink()
    else:
        monitor.restore(monitor.Trial(tmp_path / "copy"), monitor.backup(bench.trial, tmp_path / "saved.db").file)
    reply = visitor.get("/health")
    assert (reply.status_code, reply.text) == (503, "unavailable\n")


def test_the_manuals_restore_leaves_the_live_trial_able_to_record(bench, key, tmp_path, monkeypatch):
    bench.init()
    identity, recipient = new_identity(bench)
    monkeypatch.chdir(tmp_path)
    Path(identity).rename("identity.txt")
    monitor.backup(bench.trial, "trial.age", encrypt_to=[recipient])
    (example,) = re.findall("^basket-monitor (restore .*)", (ROOT / "docs/keys.md").read_text(), re.MULTILINE)
    assert in_process(*shlex.split(example, comments=True)).returncode == 0
    assert bench.load(patients()[:2]).new == 2
