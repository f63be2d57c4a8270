"""The letter that is served and signed has the decisions in force, and every other says that it has not."""

import pytest

import monitor
from monitor.access.handle import writing
from monitor.protocol.vocabulary import Verdict
from tests.builders import patients
from tests.portal.site import Site

DAY = "2026-01-01"
REPLACING = {"supersede:A": "on"}


@pytest.fixture
def site(bench):
    bench.init((30, 30), looks=[{"outcomes": 24}])
    bench.load(patients())
    made = Site(bench)
    made.statistician, made.chair, made.sponsor = map(made.join, ("statistician", "chair", "sponsor"))
    made.statistician.sign("/looks/1/closed")
    return made


def test_going_back_to_an_earlier_decision_gives_a_new_letter(site):
    for verdict in ("continue", "no-go", "continue", "no-go"):
        assert site.chair.meet(1, DAY, REPLACING, A=verdict).status_code == 303
    assert site.chair.sign("/letters/1").status_code == 303
    letter = site.sponsor.get("/letters/1").text
    assert "recommends No-go" in letter and "recommends continuing" not in letter


def test_a_letter_that_was_recorded_without_a_page_of_its_own_is_written_again(site):
    """Release 0.1.0 recorded none where an older file had the same text."""
    site.chair.meet(1, DAY, A="continue")
    with writing(site.bench.trial) as log:
        log.add_decision(1, "A", Verdict.NO_GO, "Minute 2")
        log.add_reports([], {"letter": 1, "restored": []})
    assert 'name="password"' not in site.chair.get("/letters/1/sign").text
    assert monitor.run_once(site.bench.trial, settle=0).work.letter.endswith("letter-look-01-v2.html")
    assert "recommends No-go" in site.chair.get("/letters/1").text


def test_a_report_that_goes_back_to_an_earlier_text_is_the_latest_version(site, monkeypatch):
    from monitor.reports.closed import report

    usual = report.closed_report
    with monkeypatch.context() as patch:
        patch.setattr(report, "closed_report", lambda look: usual(look).replace("<h1>", "<h1>Second version. "))
        monitor.report(site.bench.trial, 1)
    for _ in range(2):
        assert monitor.report(site.bench.trial, 1).closed.endswith("look-01-closed-v3.html")
    assert "Second version" not in site.statistician.get("/looks/1/closed").text


@pytest.mark.parametrize(("first", "then"), [(2, 1), (1, 2)])
def test_a_letter_is_marked_when_one_on_another_look_follows_it(site, first, then):
    chair, sponsor = site.chair, site.sponsor
    monitor.look(site.bench.trial, reason="Review")
    site.statistician.sign("/looks/2/closed")
    chair.meet(first, DAY, A="no-go")
    chair.sign(f"/letters/{first}")
    assert "later letter" not in sponsor.get("/").text

    chair.meet(then, DAY, REPLACING, A="continue")
    for path in ("/", f"/letters/{first}"):
        assert "A later letter awaits the chair's signature" in sponsor.get(path).text
    assert f'Readers still get <a href="/letters/{first}?released=1">' in chair.get("/").text
    assert f"The letter after look {then}</a>" in chair.get("/").text

    chair.sign(f"/letters/{then}")
    for path in ("/", f"/letters/{first}", f"/letters/{first}?download=1"):
        assert f"Replaced by the letter after look {then}" in sponsor.get(path).text
    top = sponsor.get("/").text.partition("<h2>Looks")[0]
    assert f"/letters/{then}" in top and f"/letters/{first}" not in top
    current = sponsor.get(f"/letters/{then}").text
    assert "Replaced by" not in current and "later letter" not in current


def test_a_signed_letter_is_marked_even_before_the_next_is_written(site):
    site.chair.meet(1, DAY, A="continue")
    site.chair.sign("/letters/1")
    with writing(site.bench.trial) as log:
        log.add_decision(1, "A", Verdict.PAUSE, "Minute 2")
    assert "A later letter awaits" in site.sponsor.get("/letters/1").text


def test_the_chair_withdraws_mistaken_advice(site):
    chair = site.chair
    assert "withdraw:A" not in chair.get("/looks/1/meeting").text
    chair.meet(1, DAY, {"advice:A": "Halve <the> dose"}, A="modify", B="continue")
    form = chair.get("/looks/1/meeting").text
    assert "Halve &lt;the&gt; dose" in form and "withdraw:B" not in form
    assert 'name="withdraw:A" checked' in chair.meet(1, "2027-01-01", {"withdraw:A": "on"}).text
    assert chair.meet(1, DAY, {"withdraw:A": "on"}).status_code == 303
    assert "Halve" not in chair.get("/letters/1").text + chair.get("/looks/1/meeting").text
