"""A form that is sent twice acts once, and its second reply, which the browser shows, is the same as the first."""

import copy
import html
import io
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

import monitor
from tests.builders import patients
from tests.portal.site import PASSWORD, Site, coded, path_of


@pytest.fixture
def site(bench):
    bench.init((30, 30), looks=[{"outcomes": 24}])
    return Site(bench)


def filled(page, **typed):
    """The page's last form, as a browser sends it."""
    form = page.text.rpartition("<form")[2]
    found = re.findall(r'type="hidden" name="(.*?)" value="(.*?)"', form)
    return {name: html.unescape(value) for name, value in found} | typed


def twice(visitor, path, fields, *, first_reply_lost=True):
    """The second click abandons the first request, usually before its cookies have come."""
    before = copy.deepcopy(visitor.client._cookies)
    first = visitor.client.post(path, data=fields)
    if first_reply_lost:
        visitor.client._cookies = before
    elif first.location:
        visitor.get(first.location)
    second = visitor.client.post(path, data=fields)
    assert (second.status_code, second.location, second.text) == (first.status_code, first.location, first.text)
    return second


def test_asking_twice_at_once_gives_one_look(site):
    site.bench.load(patients()[:8])
    statistician = site.join("statistician")
    fields = filled(statistician.get("/looks/new"), reason="The chair asked")
    with ThreadPoolExecutor(2) as clicks:
        replies = list(clicks.map(lambda _: statistician.client.post("/looks/new", data=fields), range(2)))
    assert [reply.status_code for reply in replies] == [303, 303]
    assert len(site.bench.looks()) == 1
    assert statistician.get("/").text.count("The look is recorded") == 1

    statistician.client.post("/looks/new", data=filled(statistician.get("/looks/new"), reason="The chair asked"))
    assert len(site.bench.looks()) == 2


@pytest.mark.parametrize("lost", [True, False])
def test_recovery_codes_a_link_and_a_login_survive(site, lost):
    link = path_of(monitor.add_user(site.bench.trial, "ada", role="administrator", printed_name="Ada").invitation)
    ada = site.visitor("ada")
    page = ada.get(link)
    ada.secret = coded(page.text, "secret")
    reply = twice(ada, link, filled(page, password=PASSWORD, code=ada.code()), first_reply_lost=lost)
    assert reply.text.count("<li><code>") == 8

    fields = filled(ada.get("/people"), name="dm", printed_name="D M", role="data-manager")
    site.visitor().accept(coded(twice(ada, "/people", fields, first_reply_lost=lost).text, "link"))

    ada.post("/logout")
    fields = filled(ada.get("/login"), name="ada", password=PASSWORD, code=ada.code())
    assert twice(ada, "/login", fields, first_reply_lost=lost).location == "/"
    assert ada.get("/").status_code == 200
    assert site.bench.events("refusal") == site.bench.events("login-failure") == []


def test_an_upload_a_signature_and_a_meeting_are_reported_as_done(site):
    statistician, chair = map(site.join, ("statistician", "chair"))
    content = site.bench.csv(patients()).read_bytes()
    fields = filled(statistician.get("/upload"))
    other, first, second = (
        statistician.client.post("/upload", data=fields | {"files": (io.BytesIO(sent), "export.csv")})
        for sent in (content.replace(b"P0-0", b"Q0-0"), content, content)
    )
    assert other.text != first.text == second.text
    assert "The upload is recorded" in twice(statistician, "/upload/confirm", filled(first)).text

    statistician.get("/looks/1/closed")
    fields = filled(statistician.get("/looks/1/sign"), password=PASSWORD, code=statistician.code())
    twice(statistician, "/looks/1/sign", fields)
    assert "You have signed" in statistician.get("/").text

    fields = filled(chair.get("/looks/1/meeting"), met_on="2026-01-01", reason="Minute", **{"decision:A": "pause"})
    twice(chair, "/looks/1/meeting", fields)
    assert "The recommendations are recorded" in chair.get("/").text
    assert [len(site.bench.events(kind)) for kind in ("load", "signature", "decision", "refusal")] == [1, 1, 1, 0]


def test_a_reply_is_repeated_only_briefly_and_to_the_same_login(site):
    administrator, other = site.join("administrator"), site.join("administrator", "other")
    fields = filled(administrator.get("/people"), name="dm", printed_name="D M", role="data-manager")
    link = coded(administrator.client.post("/people", data=fields).text, "link")
    assert link not in other.client.post("/people", data=fields).text
    site.bench.now += timedelta(seconds=61)
    late = administrator.client.post("/people", data=fields).text
    assert link not in late and "was sent before" in late

    elsewhere = site.visitor(like=other)
    fields = filled(elsewhere.get("/login"), name="other", password=PASSWORD, code=other.code())
    elsewhere.client.post("/login", data=fields)
    stranger = site.visitor()
    stranger.client.post("/login", data=fields)
    assert stranger.get("/").location == "/login"


def test_a_form_that_failed_can_be_sent_again(site):
    statistician = site.join("statistician")
    site.bench.load([{key: row[key] for key in row if key != "arm"} for row in patients()[:8]])
    fields = filled(statistician.get("/looks/new"), reason="Review")
    assert statistician.client.post("/looks/new", data=fields).status_code == 400
    site.bench.load(patients()[:8])
    assert statistician.client.post("/looks/new", data=fields).status_code == 303
