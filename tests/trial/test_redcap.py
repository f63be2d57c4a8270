"""Pulls from a stand-in for REDCap."""

import json
import re
import shlex
import shutil
import tomllib
from dataclasses import replace
from datetime import timedelta

import pytest

import monitor
from monitor.access.handle import reading
from monitor.intake.redcap import client, download
from monitor.service import mail
from monitor.service.rounds import do_round
from tests.builders import ROOT, in_process, refusal_of
from tests.redcap_server import PATIENTS, TOKEN, NoTls, Redcap, Reply

PAGE = (ROOT / "docs/redcap.md").read_text()
(RECIPE,) = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
TABLES = tomllib.loads(RECIPE)
ARMS = [{"record_id": patient["patient"], "arm": patient["arm"]} for patient in PATIENTS]
SECRET = "Ann Other"
NOTICES = {"host": "127.0.0.1", "security": "none", "sender": "trial@example.org", "to": ["ann@example.org"]}


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("BASKET_MONITOR_REDCAP_TOKEN", TOKEN)
    monkeypatch.setattr(client, "PATIENCE", client.Patience(between_requests=0, before_retries=(0, 0, 0)))
    monkeypatch.setattr(download, "BATCH_RECORDS", 10)
    with Redcap() as running:
        yield running


@pytest.fixture
def sent(monkeypatch):
    messages = []

    def send(settings, message, recipients, timeouts):
        messages.append(message)
        return dict.fromkeys(recipients, mail.Receipt(mail.Fate.SENT, ""))

    monkeypatch.setattr(mail, "send", send)
    return messages


def protocol(bench, server, **changes):
    sections = {name: TABLES[name] for name in ("endpoint", "columns", "adverse_events", "redcap")}
    sections["redcap"] = sections["redcap"] | {"url": server.url}
    for name, change in changes.items():
        sections[name] = sections[name] | change if name in sections else change
    return bench.protocol({"lung": 12, "skin": 12}, **sections)


def start(bench, server, **changes):
    monitor.init(bench.trial, protocol(bench, server, **changes))


def round_after(bench, **wait):
    bench.now += timedelta(**wait)
    return monitor.run_once(bench.trial, settle=0)


def facts(bench):
    with reading(bench.trial) as log:
        return log.facts()


def test_the_manuals_recipe_goes_from_first_pull_to_a_look(bench, server, monkeypatch):
    monkeypatch.chdir(bench.folder)
    (bench.folder / "protocol.toml").write_text(RECIPE.replace(TABLES["redcap"]["url"], server.url))
    bench.csv(ARMS).rename("arms.csv")
    (script,) = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)
    for program, *arguments in map(shlex.split, script.splitlines()):
        if program == "cp":
            shutil.copy(*arguments)
            continue
        done = in_process(*arguments)
        assert done.returncode == 0, done.stderr
        assert "is exported" not in done.stdout + done.stderr  # Nothing is amiss: the rest comes by the other route.
    assert "Pulled REDCap project 212" in done.stdout
    assert "Look 1 (final) is complete" in done.stdout
    assert "No live REDCap was tried" in PAGE


def test_a_pull_asks_only_for_what_is_mapped_and_records_it_with_a_digest(bench, server):
    start(bench, server)
    done = monitor.pull(bench.trial)
    assert (done.new, done.adverse_events) == (24, 2)
    statuses = {"enrolment_complete", "visit_complete", "adverse_event_complete"}
    assert server.fields_asked() == {"record_id", "cohort", "score", "ae_term", "ae_serious"} | statuses
    stored = facts(bench)
    for patient in PATIENTS:
        assert dict(stored.patients[patient["patient"]]) == {
            name: patient[name] for name in ("subtrial", "baseline", "outcome")
        }
    events = sorted((event["term"], event["serious"]) for event in stored.adverse_events.values())
    assert events == [("Rash", False), ("Sepsis", True)]
    with reading(bench.trial) as log:
        (load,) = log.events("load", closed=True)
    assert len(json.loads(load.closed)["sha256"]) == 2
    assert monitor.pull(bench.trial).unchanged == 24


def test_events_and_outcomes_both_load_when_subtrials_come_by_file(bench, server):
    server.forms["enrolment"].remove("cohort")
    start(bench, server, columns={"outcome": "remarks"}, redcap={"elsewhere": ["arm", "subtrial"]})
    server.rows[1]["remarks"] = "4.5"
    assert monitor.pull(bench.trial).adverse_events == 2
    assert facts(bench).patients["P0-0"]["outcome"] == 4.5


def test_what_comes_from_elsewhere_is_not_asked_for_even_if_the_project_has_it(bench, server):
    server.forms["enrolment"].append("arm")
    start(bench, server, redcap={"elsewhere": ["arm", "adverse_events"]})
    monitor.pull(bench.trial)
    assert server.fields_asked().isdisjoint({"arm", "ae_term"})


def test_a_checkbox_is_asked_for_by_its_field_and_followed_by_its_forms_status(bench, server):
    start(bench, server, conduct={"site": "status____99"})
    with reading(bench.trial) as log:
        plan = log.protocol()
    source, _ = download.download(plan, plan.redcap, (), lambda *_: None, lambda: None)
    assert list(json.loads(source.fetch())[0]) == [
        *("record_id", "redcap_event_name", "cohort", "status____99", "enrolment_complete", "score", "visit_complete")
    ]


def replying(reply, when=lambda request: "records[0]" in request and request["records[0]"] != "P0-0"):
    """By default only a later batch goes wrong, when some records have already arrived."""
    return lambda server: setattr(server, "interfere", lambda request: reply if when(request) else None)


def short_of_a_record(server):
    server.interfere = lambda request: server.answer(request | {"records[1]": "none"}) if len(request) > 15 else None


ECHO = f"{TOKEN} {SECRET}"
FAILURES = {
    "HTTP 403": replying(Reply({"error": ECHO}, 403)),
    "HTTP 400": replying(Reply({"error": ECHO}, 400)),
    "HTTP 429": replying(Reply(b"", 429)),
    "HTTP 503, in the last of 4 tries": replying(Reply(ECHO.encode(), 503)),
    "a redirect": replying(Reply(b"", 307, {"Location": "/api/other"})),
    "is empty": replying(Reply(b"")),
    "is an error": replying(Reply({"error": SECRET})),
    "not complete JSON": replying(Reply(f"<html>{SECRET}</html>".encode())),
    "repeats the token": replying(Reply([{"record_id": TOKEN}])),
    "cut off or garbled": replying(Reply(b"[]", missing_bytes=9)),
    "not a list of records": replying(Reply([SECRET])),
    "exactly the records": replying(Reply([])),
    "does not hold exactly": short_of_a_record,
    "has no project id": replying(Reply({"project_id": SECRET}), lambda request: True),
    "not a list of fields": replying(Reply([]), lambda request: request["content"] == "metadata"),
    "has no records": lambda server: server.rows.clear(),
    "belongs to project 213": lambda server: setattr(server, "project_id", 213),
    "hashed record ids": lambda server: setattr(server, "hashes_ids", True),
    'left "ae_serious" out': lambda server: server.withheld.add("ae_serious"),
    'has no field "score"': lambda server: server.forms["visit"].remove("score"),
    "data were refused": lambda server: server.rows[1].update(score=SECRET),
}


@pytest.mark.parametrize("cause", FAILURES)
def test_a_failure_changes_nothing_and_shows_in_status_and_a_notice(bench, server, sent, cause):
    start(bench, server, notices=NOTICES)
    FAILURES[cause](server)
    done = round_after(bench)
    (waiting,) = monitor.status(bench.trial).waiting
    assert cause in waiting
    assert cause in done.work.failures[0]
    assert not facts(bench).patients
    assert [message.subject for message in sent] == ["Test: a pull from REDCap failed"]
    with reading(bench.trial) as log:
        everything = repr((done, waiting, sent, log.events(closed=True)))
    assert TOKEN not in everything
    assert SECRET not in everything


def test_passing_trouble_is_retried_and_a_refusal_is_not(bench, server):
    start(bench, server)
    replies = [Reply(b"", 502), Reply(b"", 500)]
    server.interfere = lambda request: replies.pop() if replies else None
    assert monitor.pull(bench.trial).new == 24
    server.requests.clear()
    replies.append(Reply(b"", 429))
    assert in_process("pull", *bench.options).returncode == 1
    assert len(server.requests) == 1


@pytest.mark.parametrize(("limit", "cause"), [("silence", "did not answer in time"), ("whole", "more than its limit")])
def test_a_stalled_server_is_given_up(bench, server, monkeypatch, limit, cause):
    start(bench, server)
    monkeypatch.setattr(client, "PATIENCE", replace(client.PATIENCE, **{limit: 0.05}))
    server.interfere = lambda request: Reply(stalls=True)
    with pytest.raises(monitor.Unavailable, match=cause):
        monitor.pull(bench.trial)


def test_a_server_that_offers_no_tls_is_not_sent_the_token(bench, server):
    start(bench, server, redcap={"url": server.url.replace("http:", "https:")})
    server.RequestHandlerClass = NoTls
    with pytest.raises(monitor.Unavailable, match="no secure connection"):
        monitor.pull(bench.trial)


def test_loopback_goes_through_no_proxy(bench, server, monkeypatch):
    start(bench, server)
    with Redcap() as proxy:
        for name in ("http_proxy", "all_proxy"):
            monkeypatch.setenv(name, proxy.url)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        assert monitor.pull(bench.trial).new == 24
    assert not proxy.requests


def test_the_schedule_backs_off_mails_once_and_recovers(bench, server, sent):
    start(bench, server, notices=NOTICES)
    assert round_after(bench).pull.new == 24
    assert round_after(bench, hours=23).pull is None
    server.project_id = 213
    round_after(bench, hours=1)
    pulls = []
    for minutes in (4, 1, 9, 1):
        round_after(bench, minutes=minutes)
        pulls.append(server.pulls())
    assert pulls == [2, 3, 3, 4]
    assert len(sent) == 1
    server.project_id = 212
    assert round_after(bench, minutes=20).pull
    assert not monitor.status(bench.trial).waiting


def test_a_failed_pull_stops_neither_the_inbox_nor_looks(bench, server):
    start(bench, server)
    monitor.pull(bench.trial)
    server.project_id = 213
    bench.csv(ARMS).rename(bench.trial.folder / "inbox/arms.csv")
    done = round_after(bench, days=1)
    assert (len(done.inbox.accepted), len(done.work.looks), len(done.work.failures)) == (1, 1, 1)


def test_a_dated_look_has_the_data_of_the_pull_due_with_it(bench, server):
    start(bench, server, looks=[{"on": "2026-01-02"}])
    bench.load(ARMS)
    del server.rows[40:48]
    round_after(bench, days=1)
    assert bench.looks() == [(1, False, 20)]


def test_during_a_pull_a_second_service_can_write_and_does_not_pull(bench, server):
    start(bench, server)
    bench.csv(ARMS[:1]).rename(bench.folder / "arms.csv")
    rounds = []

    def second_service(request):
        if request["content"] == "metadata":
            shutil.copy(bench.folder / "arms.csv", bench.trial.folder / "inbox")
            rounds.append(round_after(bench))

    server.interfere = second_service
    assert round_after(bench).pull
    assert [(len(done.inbox.accepted), done.pull) for done in rounds] == [(1, None)]
    assert server.pulls() == 1


def test_a_pull_that_is_overtaken_does_not_record_its_older_data(bench, server):
    start(bench, server)

    def overtake(request):
        if request.get("records[0]", "P0-0") != "P0-0":
            server.interfere = lambda request: None
            server.rows[1]["score"] = "9"
            monitor.pull(bench.trial)

    server.interfere = overtake
    done = round_after(bench)
    assert (done.pull, done.work.failures) == (None, [])
    assert facts(bench).patients["P0-0"]["outcome"] == 9


def test_a_stopping_service_leaves_its_pull_for_later(bench, server):
    start(bench, server)
    done = do_round(bench.trial, 0, back_off=True, stopping=lambda: bool(server.requests))
    assert (done.pull, done.work.failures, len(server.requests)) == (None, [], 1)
    assert round_after(bench, minutes=20).pull


def test_a_changed_value_needs_a_reason_and_a_dry_run_leaves_no_event(bench, server):
    start(bench, server)
    monitor.pull(bench.trial)
    server.rows[1]["score"] = "9"
    before = monitor.audit_events(bench.trial)
    assert "corrects the outcome" in refusal_of(monitor.pull, bench.trial, dry_run=True)
    assert monitor.audit_events(bench.trial) == before
    assert len(monitor.pull(bench.trial, reason="Checked at the site").corrections) == 1


def test_an_unmapped_field_that_was_once_pulled_may_not_vanish(bench, server):
    server.forms["enrolment"].append("enrolled_on")
    start(bench, server)
    monitor.pull(bench.trial)
    server.forms["enrolment"].remove("enrolled_on")
    assert 'has no field "enrolled_on"' in refusal_of(monitor.pull, bench.trial)


def test_mistakes_in_the_setup_say_what_to_do(bench, server, monkeypatch):
    start(bench, server, redcap={"elsewhere": []})
    assert 'list "arm" in redcap.elsewhere' in refusal_of(monitor.pull, bench.trial)
    monitor.amend(bench.trial, protocol(bench, server, redcap={"elsewhere": ["arms"]}), reason="Arms come by file")
    assert 'redcap.elsewhere: found "arms"' in round_after(bench).work.failures[0]
    monkeypatch.delenv("BASKET_MONITOR_REDCAP_TOKEN")
    assert "is not set" in refusal_of(monitor.pull, bench.trial)


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"url": "http://redcap.example.org/api/"}, "use https"),
        ({"url": "http://127.0.0.1.example.org/api/"}, "use https"),
        ({"url": "redcap.example.org"}, "write an address"),
        ({"url": f"https://ann:{TOKEN}@redcap.example.org/"}, "no login"),
        ({"url": f"https://example.org/?token={TOKEN}"}, "no login"),
        ({"token": TOKEN}, "redcap.token"),
        ({"every": "5 minutes"}, "15 minutes"),
    ],
)
def test_an_unsafe_table_is_refused_without_quoting_a_token(bench, keys, advice):
    message = refusal_of(monitor.read_protocol, bench.protocol(redcap=TABLES["redcap"] | keys))
    assert advice in message.lower()
    assert TOKEN[:12] not in message


def test_a_filter_on_one_form_keeps_an_eligible_patients_other_events_and_repeats(bench, server):
    server.forms["enrolment"].append("eligible")
    for row in server.rows:
        if "cohort" in row:
            row["eligible"] = "0" if row["record_id"] == "P1-0" else "1"
    start(bench, server, files={"where": {"eligible": "1"}})
    done = monitor.pull(bench.trial)
    assert (done.new, done.adverse_events) == (23, 2)
    assert all("outcome" in values for values in facts(bench).patients.values())
    assert not any("files.where" in notice for notice in done.notices)


def test_a_refusal_names_the_record_and_its_event(bench, server):
    start(bench, server)
    server.rows[1]["score"] = "high"
    assert 'record "P0-0", event "week_12_arm_1", column score: found "high"' in refusal_of(monitor.pull, bench.trial)
    assert "P0-0" not in monitor.audit_export(bench.trial)


def test_a_pull_may_take_a_correction_back_since_it_is_never_old(bench, server):
    start(bench, server, files={"corrections": "accept"})
    for score in ("4", "5", "4"):
        server.rows[1]["score"] = score
        round_after(bench, days=2)
        assert facts(bench).patients["P0-0"]["outcome"] == float(score)


def test_deleting_the_projects_last_adverse_events_is_queried(bench, server):
    start(bench, server)
    monitor.pull(bench.trial)
    server.rows[:] = [row for row in server.rows if not row.get("ae_term")]
    assert "adverse event that is on record but no longer in" in " ".join(monitor.pull(bench.trial).notices)
