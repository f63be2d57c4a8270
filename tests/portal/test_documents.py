"""Uploads, release, reading, meetings and signatures."""

import hashlib
import sqlite3
from contextlib import closing

import pytest

import monitor
from monitor.web import app
from tests.builders import patients
from tests.portal.site import Site, hidden
from tests.trial.test_notices import server, stopped_server  # noqa: F401

MARKUP = '<img src=x onerror="alert(1)">'


def start(bench, **sections):
    bench.init((30, 30), looks=[{"outcomes": 24}], **sections)
    return Site(bench)


@pytest.fixture
def site(bench):
    made = start(bench)
    bench.load(patients())
    return made


def blinded(rows):
    return [{key: value for key, value in row.items() if key != "arm"} for row in rows]


def test_a_blinded_upload_with_arms_is_refused_whatever_they_are(bench):
    site = start(bench, adverse_events={"term": "term"})
    bench.load(patients()[:4])
    manager = site.join("data-manager")
    first = patients()[0]
    for row in (
        first,
        first | {"arm": "active"},
        first | {"arm": ""},
        {"patient": "P", "term": "Rash", "ARM": "active"},
    ):
        reply = manager.post("/upload", files=[bench.csv([row])])
        assert (reply.status_code, reply.text.count("<li>"), "has the column of arms" in reply.text) == (400, 1, True)
    assert (len(bench.events("refusal")), bench.events("arm-conflict")) == (4, [])


def test_an_upload_is_previewed_and_a_correction_needs_its_reason(bench):
    site = start(bench)
    manager = site.join("data-manager")
    rows = blinded(patients())
    preview = manager.post("/upload", files=[bench.csv(rows[:6])])
    assert "6 new" in preview.text
    assert monitor.status(bench.trial).enrolled == 0
    ticket = hidden(preview.text, "ticket")
    assert site.join("data-manager", "other").post("/upload/confirm", ticket=ticket).status_code == 400
    assert [manager.post("/upload/confirm", ticket=ticket).status_code for _ in range(2)] == [200, 400]
    corrected = bench.csv([rows[0] | {"outcome": 9}])
    assert "is blank" in manager.upload(corrected).text
    assert manager.upload(corrected, reason="Mistyped").status_code == 200
    assert [(one.actor, one.reason) for one in bench.events("correction")] == [("data-manager [portal]", "Mistyped")]

    stale = hidden(manager.post("/upload", files=[bench.csv(rows[6:8])]).text, "ticket")
    bench.load(patients()[8:10])
    assert "have changed since the preview" in manager.post("/upload/confirm", ticket=stale).text


def test_an_oversized_upload_is_refused(bench, monkeypatch):
    monkeypatch.setattr(app, "UPLOAD_BYTES", 3 * 1024 * 1024)
    manager = start(bench).join("data-manager")
    assert (
        manager.post("/upload", files=[bench.file("patient,subtrial\n" + f"{'P' * 200},A\n" * 10_000)]).status_code
        == 200
    )
    reply = manager.post("/upload", files=[bench.file("x" * 4 * 1024 * 1024)])
    assert (reply.status_code, "The limit is 3 MB" in reply.text) == (413, True)


def test_a_report_is_released_by_its_signature_and_every_reading_is_recorded(site):
    statistician, member, chair = map(site.join, ("statistician", "member", "chair"))
    assert member.get("/looks/1/closed").status_code == chair.get("/looks/1/meeting").status_code == 404
    assert "Read it first" in statistician.get("/looks/1/sign").text
    assert "Not accepted" in statistician.sign("/looks/1/closed", password="not the password").text
    assert statistician.sign("/looks/1/closed").status_code == 303
    assert "Test member:\n<strong>not yet" in chair.get("/looks/1/meeting").text

    issued = (site.bench.trial.folder / "reports/closed/look-01-closed.html").read_text()
    for path in ("/looks/1/closed", "/looks/1/closed?download=1"):
        reply = member.get(path)
        before, _, rest = reply.text.partition("<!-- portal -->")
        banner, _, after = rest.partition("<!-- /portal -->")
        assert before + after == issued
        assert "Signed by Test statistician" in banner and "Meaning: approval" in banner
        assert hashlib.sha256(issued.encode()).hexdigest() in banner
        assert reply.headers["Content-Security-Policy"].startswith("sandbox;")
    viewings = [one.details["download"] for one in site.bench.events("viewing") if one.actor == "member [portal]"]
    assert viewings == [False, True]
    assert "Test member:\n1 January 2026" in chair.get("/looks/1/meeting").text


def test_nothing_closed_is_sent_if_its_viewing_cannot_be_recorded(site):
    statistician = site.join("statistician")
    with closing(sqlite3.connect(site.bench.trial.folder / "trial.db")) as connection:
        connection.execute("CREATE TRIGGER full BEFORE INSERT ON events BEGIN SELECT RAISE(ABORT, 'full'); END")
    reply = statistician.get("/looks/1/closed")
    assert (reply.status_code, "recommendations" in reply.text) == (503, False)


def test_a_signature_cannot_be_moved_to_another_document(site):
    statistician, member = map(site.join, ("statistician", "member"))
    statistician.get("/looks/1/closed")
    first = hidden(statistician.get("/looks/1/sign").text, "sha256")
    assert statistician.post("/looks/new", reason="The chair asked").status_code == 303
    assert "not the document that you were shown" in statistician.sign("/looks/2/closed", sha256=first).text
    statistician.sign("/looks/1/closed")
    assert member.get("/looks/2/closed").status_code == 404

    second = hidden(statistician.get("/looks/2/sign").text, "sha256")
    with closing(sqlite3.connect(site.bench.trial.folder / "trial.db")) as connection, connection:
        connection.execute("DROP TRIGGER events_no_update")
        moved = "content = replace(content, 'look-01', 'look-02'), closed = replace(closed, ?, ?)"
        connection.execute(f"UPDATE events SET {moved} WHERE kind = 'signature'", (first, second))
    assert member.get("/looks/2/closed").status_code == 503
    assert not monitor.audit_verify(site.bench.trial).ok


def test_a_reissued_report_is_unsigned(site, monkeypatch):
    from monitor.reports.closed import report

    statistician, member = map(site.join, ("statistician", "member"))
    statistician.sign("/looks/1/closed")
    usual = report.closed_report
    monkeypatch.setattr(report, "closed_report", lambda look: usual(look).replace("<h1>", "<h1>Second version. "))
    monitor.report(site.bench.trial, 1)
    assert "Not signed" in statistician.get("/looks/1/closed").text
    page = member.get("/looks/1/closed").text
    assert "Second version" not in page and "A later version has been issued" in page
    statistician.sign("/looks/1/closed")
    assert "Second version" in member.get("/looks/1/closed").text


def test_a_meeting_is_recorded_whole_and_once_and_its_letter_waits_for_the_signature(site):
    statistician, chair, sponsor = map(site.join, ("statistician", "chair", "sponsor"))
    statistician.sign("/looks/1/closed")
    assert chair.meet(1, "2026-01-01", A="go", B="maybe").status_code == 400
    assert "in the future" in chair.meet(1, "2027-01-01", A="go").text
    assert site.bench.events("decision") == []
    assert chair.meet(1, "2026-01-01", A="go", B="no-go").status_code == 303
    again = chair.post("/looks/1/meeting", decisions="0", met_on="2026-01-01", reason="x", **{"decision:A": "modify"})
    assert "since this form was opened" in again.text
    assert len(list((site.bench.trial.folder / "reports/sponsor").iterdir())) == 1
    assert site.bench.looks() == [(1, False, 24), (2, True, 24)]
    assert sponsor.get("/letters/1").status_code == 404
    assert "etter" not in sponsor.get("/").text
    chair.sign("/letters/1")
    letter = sponsor.get("/letters/1").text
    assert "Meaning: authorship" in letter and "recommends No-go" in letter
    digest = hashlib.sha256((site.bench.trial.folder / "reports/sponsor/letter-look-01.html").read_bytes()).hexdigest()
    assert digest not in monitor.audit_export(site.bench.trial)


def test_a_release_is_mailed_to_the_committee_alone(bench, server):  # noqa: F811
    site = start(bench, notices=server.settings())
    bench.load(patients())
    site.join("member", email="member@example.org")
    site.join("sponsor", email="sponsor@example.org")
    site.join("chair")
    statistician = site.join("statistician")
    statistician.sign("/looks/1/closed")
    assert server.envelopes[-1].rcpt_tos == ["member@example.org"]
    assert b"the closed report of look 1 is released" in server.envelopes[-1].content
    assert "No email goes to Test chair" in statistician.get("/").text


def test_names_and_reasons_with_markup_stay_text(bench):
    site = start(bench, trial={"title": MARKUP})
    people = [site.join(role, printed_name=f"{MARKUP}{role}") for role in ("statistician", "chair", "auditor")]
    statistician, chair, auditor = people
    file = bench.csv(patients()).rename(bench.folder / f"{MARKUP}.csv")
    preview = statistician.post("/upload", files=[file], reason=MARKUP)
    statistician.post("/upload/confirm", ticket=hidden(preview.text, "ticket"))
    statistician.sign("/looks/1/closed")
    refused = chair.post("/looks/1/meeting", decisions="0", met_on=MARKUP, reason=MARKUP, **{"decision:A": "go"})
    replies = [
        preview,
        refused,
        auditor.get("/audit", query_string={"q": MARKUP}),
        site.visitor(MARKUP).log_in(code="1"),
    ]
    replies += map(chair.get, ("/", "/people", "/looks/1/closed", "/looks/1/meeting"))
    for reply in replies:
        assert "&lt;img src=x" in reply.text and "<img src=x" not in reply.text


def test_the_auditor_searches_and_verifies_a_signed_trail(bench, tmp_path, monkeypatch):
    monitor.make_key(tmp_path / "trial.key")
    monkeypatch.setenv("BASKET_MONITOR_SIGNING_KEY", str(tmp_path / "trial.key"))
    site = start(bench)
    bench.load(patients())
    auditor = site.join("auditor")
    assert "1 of " in auditor.get("/audit?kind=load&q=FILE-2").text
    assert "signed from event 1" in auditor.get("/audit/verify").text
    assert "does NOT verify" in auditor.get(f"/audit/verify?anchor={'0' * 12}").text
    monkeypatch.delenv("BASKET_MONITOR_SIGNING_KEY")
    assert auditor.log_in().status_code == 503


def test_the_chair_is_told_that_the_sponsor_still_has_an_earlier_letter(site):
    statistician, chair = map(site.join, ("statistician", "chair"))
    statistician.sign("/looks/1/closed")
    chair.meet(1, "2026-01-01", A="no-go")
    chair.sign("/letters/1")
    chair.meet(1, "2026-01-01", {"supersede:A": "on"}, A="continue")
    assert "Readers still get" in chair.get("/").text
    assert "recommends No-go" in chair.get("/letters/1?released=1").text


def test_the_statistician_sees_which_arms_a_file_changes_and_that_is_recorded_once(site):
    preview = site.join("statistician").post("/upload", files=[site.bench.csv([patients()[0] | {"arm": "active"}])])
    assert "corrects the arm of patient &#34;P0-0&#34;" in preview.text
    assert (len(site.bench.events("arm-conflict")), len(site.bench.events("viewing"))) == (1, 1)
