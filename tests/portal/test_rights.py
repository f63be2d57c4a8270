"""Every route with every role, against the table of rights as the manual states it; and what the blind is served."""

import random
import re

import pytest

import monitor
from tests.builders import Bench, patients
from tests.portal.site import ROLES, Site
from tests.reports.test_blinding import without_hashes_and_times

EVERYONE = set(ROLES)
DATA = {"data-manager", "statistician"}
APPROVERS = {"statistician", "chair"}
PUBLIC = None
# Written out, and not worked out from the product's table. A route that is missing here fails the test.
MAY_USE = {
    "GET /login": PUBLIC,
    "POST /login": PUBLIC,
    "GET /invitation/<token>": PUBLIC,
    "POST /invitation/<token>": PUBLIC,
    "GET /health": PUBLIC,
    "GET /portal.css": PUBLIC,
    "GET /": EVERYONE,
    "GET /queries.csv": DATA,
    "GET /upload": DATA,
    "POST /upload": DATA,
    "POST /upload/confirm": DATA,
    "GET /looks/new": {"statistician"},
    "POST /looks/new": {"statistician"},
    "GET /looks/1/open": DATA | {"member", "chair", "sponsor"},
    "GET /looks/1/closed": {"statistician", "member", "chair"},
    "GET /looks/1/sign": {"statistician"},
    "POST /looks/1/sign": {"statistician"},
    "GET /looks/1/meeting": {"chair"},
    "POST /looks/1/meeting": {"chair"},
    "GET /letters/1": {"chair", "sponsor"},
    "GET /letters/1/sign": {"chair"},
    "POST /letters/1/sign": {"chair"},
    "GET /people": APPROVERS | {"administrator"},
    "POST /people": {"administrator"},
    "POST /people/reset": {"administrator"},
    "POST /people/disable": {"administrator"},
    "POST /people/approve": APPROVERS,
    "POST /people/decline": APPROVERS,
    "GET /audit": {"auditor"},
    "GET /audit/verify": {"auditor"},
    "GET /audit/trail.csv": {"auditor"},
    "POST /logout": EVERYONE,
}


def routes(site):
    for rule in site.app.url_map.iter_rules():
        path = re.sub("<any.*?>", "csv", re.sub("<int.*?>", "1", rule.rule))
        yield from (f"{method} {path}" for method in rule.methods - {"HEAD", "OPTIONS"})


def ask(visitor, route):
    method, path = route.split()
    return visitor.get(path) if method == "GET" else visitor.post(path)


def running_trial(bench, rows):
    """With a released report and a signed letter."""
    bench.init((30, 30), looks=[{"outcomes": 24, "go": 0.99, "no_go": 0.05}])
    site = Site(bench)
    people = {role: site.join(role) for role in ROLES}
    assert people["statistician"].upload(bench.csv(rows)).status_code == 200
    assert people["statistician"].sign("/looks/1/closed").status_code == 303
    assert people["chair"].meet(1, "2026-01-01", A="continue", B="pause").status_code == 303
    assert people["chair"].sign("/letters/1").status_code == 303
    return site, people


@pytest.mark.slow
def test_every_route_follows_the_table_of_rights(either):
    site, people = running_trial(either, patients())
    disabled = site.join("statistician", "former")
    monitor.disable_user(either.trial, "former")
    assert sorted(routes(site)) == sorted(MAY_USE)
    for route, allowed in MAY_USE.items():
        for outsider in (site.visitor(), disabled):
            assert (ask(outsider, route).location == "/login") == (allowed is not PUBLIC), route
        for role, visitor in people.items() if allowed is not PUBLIC else ():
            nothing = visitor.get("/no/such/page")
            events = len(monitor.audit_events(either.trial))
            reply = ask(visitor, route)
            if role in allowed:
                assert reply.status_code in (200, 303, 400), (route, role)
                assert reply.location != "/login" or route == "POST /logout"
            else:
                assert (reply.status_code, plain(reply.text)) == (404, plain(nothing.text)), (route, role)
                assert len(monitor.audit_events(either.trial)) == events
            assert reply.headers["Cache-Control"] == "no-store"
            assert "default-src 'none'" in reply.headers["Content-Security-Policy"]


def plain(text):
    return without_hashes_and_times(re.sub(r'name="(csrf_token|form_id)" value=".*?"|\b[0-9a-f]{12}\b', "", text))


def test_no_form_is_taken_without_its_token(bench):
    site, people = running_trial(bench, patients())
    head = monitor.audit_verify(bench.trial).head
    for route in (one for one in routes(site) if one.startswith("POST")):
        visitor = people[min(MAY_USE[route] or EVERYONE)]
        reply = visitor.client.post(route.split()[1], data={"name": "member", "reason": "x"})
        assert (reply.status_code, "This form has expired" in reply.text) == (400, True), route
    assert monitor.audit_verify(bench.trial).head == head


def shuffled(rows, field):
    values = random.Random(1).sample([row[field] for row in rows], len(rows))
    return [row | {field: value} for row, value in zip(rows, values, strict=True)]


@pytest.mark.slow
def test_what_the_blinded_are_served_does_not_depend_on_arms(tmp_path):
    served = []
    for name, rows in {"a": patients(), "b": shuffled(patients(), "arm")}.items():
        bench = Bench(tmp_path / name)
        _, people = running_trial(bench, rows)
        update = bench.csv([{"patient": row["patient"], "outcome": 1} for row in rows[:5]])
        pages = {
            "preview": plain(
                re.sub('name="ticket" value=".*?"', "", people["data-manager"].post("/upload", files=[update]).text)
            )
        }
        for role in ("data-manager", "sponsor", "auditor", "administrator"):
            pages |= {
                (role, route): plain(ask(people[role], route).text) for route in MAY_USE if route.startswith("GET")
            }
        served.append(pages)
    assert "corrects the outcome" in served[0]["preview"]
    assert served[0] == served[1]


@pytest.mark.slow
def test_an_open_report_does_not_depend_on_outcomes_either(tmp_path):
    pages = []
    for name, rows in {"a": patients(), "b": shuffled(shuffled(patients(), "arm"), "outcome")}.items():
        _, people = running_trial(Bench(tmp_path / name), rows)
        pages.append(plain(people["sponsor"].get("/looks/1/open").text))
    assert "24 of 60 planned patients" in pages[0]
    assert pages[0] == pages[1]


@pytest.mark.parametrize("secure", [False, True])
def test_cookies_headers_and_the_host(bench, secure):
    bench.init()
    site = Site(bench, secure)
    member = site.join("member")
    reply = member.log_in()
    cookies = reply.headers.getlist("Set-Cookie")
    assert len(cookies) == 3
    assert all("HttpOnly" in one and "SameSite=Lax" in one for one in cookies)
    assert all((one.startswith("__Host-") and "; Secure" in one) == secure for one in cookies)
    assert ("Strict-Transport-Security" in reply.headers) == secure
    assert [member.get(path, headers={"Host": "other.example"}).status_code for path in ("/", "/login")] == [400, 400]
