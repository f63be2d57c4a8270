"""What the portal tells people to do is open to their role, and safe to follow."""

import html
import re
import shlex
from pathlib import Path

import pytest

import monitor
from monitor.access.handle import writing
from monitor.common.phrasing import command, option, phrased_by
from monitor.protocol.look_identity import LookIdentity
from monitor.protocol.rule import LookRule
from monitor.service.triggers import record_look
from monitor.web.phrasing import FormPhrasing
from tests.builders import ROOT, in_process, patients
from tests.portal.site import hidden
from tests.portal.test_documents import blinded, start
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


def test_a_blinded_person_is_not_told_to_load_the_arms(bench):
    site = start(bench)
    manager = site.join("data-manager")
    preview = manager.post("/upload", files=[bench.csv(blinded(patients()))])
    recorded = manager.post("/upload/confirm", ticket=hidden(preview.text, "ticket"))
    for reply in (preview, recorded, manager.get("/"), manager.get("/queries.csv")):
        text = html.unescape(reply.text)
        assert "Looks are held" in text and "The statistician supplies the arms" in text
        assert not re.search(r'Load it\.|column "+arm"+ is exported', text)
    assert "Load it." in site.join("statistician").get("/").text


def test_work_under_way_is_said_to_start_by_itself(bench):
    site = start(bench)
    statistician = site.join("statistician")
    with writing(bench.trial) as log:
        record_look(log, LookIdentity(asked_at=1), "a request", LookRule(None))
    page = statistician.get("/").text
    assert "It is done automatically" in page and "basket-monitor run" not in page
    assert "`basket-monitor run` does it." in monitor.status(bench.trial).waiting[0]


def test_a_form_that_is_shown_again_keeps_its_choices(bench):
    site = start(bench)
    bench.load(patients())
    statistician, chair = map(site.join, ("statistician", "chair"))
    again = statistician.post("/looks/new", kind="final", reason=" ").text
    assert 'value="final" checked' in again and again.count(" checked") == 1
    statistician.sign("/looks/1/closed")
    chair.meet(1, "2026-01-01", A="no-go")
    assert " checked" not in chair.get("/looks/1/meeting").text
    assert 'name="supersede:A" checked' in chair.meet(1, "2027-01-01", {"supersede:A": "on"}, A="continue").text
    assert "to put in its place" in chair.meet(1, "2026-01-01", {"supersede:A": "on"}, B="continue").text
