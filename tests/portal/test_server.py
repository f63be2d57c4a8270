"""The real server: in a browser, under TLS, and killed at random."""

import os
import random
import re
import ssl
import threading
import time
from datetime import UTC, datetime
from pathlib import Path

import httpx
import pyotp
import pytest
from axe_playwright_python.sync_playwright import Axe

import monitor
from tests.builders import in_process, patients
from tests.portal.site import PASSWORD, Server, wait_until
from tests.trial.test_notices import certificate  # noqa: F401

WIDTHS = {"wide": 1100, "narrow": 360}


class Person:
    """With PORTAL_PICTURES naming a folder, each page that is checked is also saved there."""

    def __init__(self, browser, link):
        self.page = browser.new_context().new_page()
        self.page.goto(link)
        self.check("invitation")
        secret = self.page.inner_text("#secret")
        self.fill({r"^Password\s+At least": PASSWORD, "Password again": PASSWORD, "^Code": pyotp.TOTP(secret).now()})
        self.press("Set up the account")
        self.app = pyotp.TOTP(secret)
        self.check("recovery")
        self.follow("I have kept them")

    def code(self):
        """The next step's, since the present one may have set up the account. Each person needs only one."""
        return self.app.at(time.time() + 30)

    def fill(self, fields):
        for label, value in fields.items():
            self.page.get_by_label(re.compile(label)).fill(value)

    def press(self, words):
        """By keyboard."""
        with self.page.expect_navigation():
            self.page.get_by_role("button", name=words).first.press("Enter")

    def follow(self, words):
        with self.page.expect_navigation():
            self.page.get_by_role("link", name=words).first.press("Enter")

    def sign(self):
        self.fill({"^Password": PASSWORD, "^Code": self.code()})
        self.press("Sign and release")

    def sees(self, words):
        assert words in self.page.inner_text("body")

    def check(self, name, page=None):
        page = page or self.page
        for size, width in WIDTHS.items():
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width, name
            if folder := os.environ.get("PORTAL_PICTURES"):
                page.screenshot(path=Path(folder) / f"{name}-{size}.png", full_page=page is self.page)
        found = Axe().run(page).response["violations"]
        assert [
            (one["id"], one["nodes"][0]["html"]) for one in found if one["impact"] in ("serious", "critical")
        ] == [], name

    def check_document(self, name):
        """The check needs scripts, which a document's sandbox forbids. So it runs on a copy."""
        copy = self.page.context.new_page()
        copy.set_content(self.page.content())
        self.check(name, copy)
        self.follow("Back to the portal")


@pytest.mark.slow
def test_a_trial_goes_from_invitation_to_signed_letter_in_a_browser(bench, browser):
    bench.init(
        {"lung": 30, "colon": 30},
        trial={"title": "An example basket"},
        looks=[{"outcomes": 24, "go": 0.99, "no_go": 0.05}],
    )
    rows = patients({"lung": 12, "colon": 12}, (1.2, -0.5))
    with Server(bench) as server:

        def invited(role):
            return Person(
                browser,
                monitor.add_user(server.trial, role, role=role, printed_name=f"Test {role}", url=server.url).invitation,
            )

        administrator, statistician = invited("administrator"), invited("statistician")
        people = {}
        for role in ("data-manager", "member", "chair", "sponsor", "auditor"):
            administrator.follow("People")
            administrator.fill({"Printed name": f"Test {role}", "Name to log in with": role})
            administrator.page.get_by_label(re.compile("^Role")).select_option(role)
            administrator.press("Invite")
            holder = administrator
            if role in ("member", "chair"):
                administrator.check("people")
                holder = statistician
                statistician.follow("Home")
                statistician.follow("Approve or decline")
                statistician.check("approval")
                statistician.press("Approve")
            holder.check("link")
            people[role] = Person(browser, holder.page.inner_text("#link"))
        manager, member, chair, sponsor, auditor = people.values()

        for person, fields in ((statistician, ("patient", "subtrial", "arm")), (manager, ("patient", "outcome"))):
            person.follow("Upload")
            person.check("upload")
            person.page.get_by_label(re.compile("^Files")).set_input_files(
                bench.csv([{key: row[key] for key in fields} for row in rows])
            )
            person.press("See what would change")
            person.check("preview")
            person.press("Confirm the upload")
        manager.sees("This has brought on the look for 24 outcomes")
        manager.check("recorded")
        wait_until(lambda: not monitor.status(server.trial).waiting)
        manager.follow("Home")
        manager.check("home-data-manager")
        manager.follow("Open report")
        manager.check_document("open-report")

        statistician.follow("Ask for a look")
        statistician.check("ask")
        statistician.follow("Home")
        statistician.check("home-statistician")
        statistician.follow("Read the closed report of look 1")
        statistician.sees("Not signed")
        statistician.follow("Back to the portal")
        statistician.follow("Sign the closed report")
        statistician.check("sign")
        statistician.sign()

        member.press("Log out")
        member.check("login")
        member.fill({"^Name": "member", "^Password": PASSWORD, "^Code": member.code()})
        member.press("Log in")
        member.check("home-member")
        member.follow("Read the closed report of look 1")
        member.sees("Signed by Test statistician")
        member.check_document("closed-report")
        member.sees("Nothing is waiting for you")

        chair.follow("Home")
        chair.follow("Record the meeting's recommendations")
        chair.sees("Test chair: not yet")
        for name, verdict in {"lung": "continue", "colon": "no-go"}.items():
            chair.page.get_by_role("group", name=name).get_by_label("Recommendation").select_option(verdict)
        chair.fill({"^Reasons": "Minute 1"})
        chair.check("meeting")
        chair.press("Record the recommendations")
        chair.check("home-chair")
        chair.follow("Read the letter")
        chair.follow("Back to the portal")
        chair.follow("Sign the letter")
        chair.sign()

        sponsor.follow("Home")
        sponsor.check("home-sponsor")
        sponsor.follow("Read the letter")
        sponsor.sees("Signed by Test chair")
        sponsor.sees("recommends No-go")
        sponsor.check_document("letter")
        sponsor.page.goto(f"{server.url}/looks/1/closed")
        sponsor.check("not-available")

        auditor.follow("Search and verify")
        auditor.fill({"^Words": "signature"})
        auditor.press("Search")
        auditor.sees("2 of ")
        auditor.check("audit")
        auditor.follow("Verify the trail")
        auditor.sees("The trail verifies")
        auditor.check("verify")


def test_under_tls(bench, certificate):  # noqa: F811
    bench.init()
    with Server(bench, "--certificate", certificate, "--key", certificate.with_name("key.pem")) as server:
        trust = ssl.create_default_context(cafile=certificate)
        member = server.join("member", verify=trust, headers={"Referer": f"{server.url}/"})
        reply = member.get("/")
        assert (reply.status_code, "Strict-Transport-Security" in reply.headers) == (200, True)
        assert "__Host-login" in member.client.cookies
        taken = in_process("serve", "--port", server.port, *bench.options)
        assert (taken.returncode, "Address already in use" in taken.stderr) == (3, True)


@pytest.mark.slow
def test_killing_the_server_loses_nothing_that_it_acknowledged(either):
    """KILLS in the environment gives a longer run."""
    either.init((2000, 12), looks=[{"outcomes": 24}])
    either.load(patients())
    rng = random.Random(0)
    acknowledged = {"load": 1, "decision": 0, "signature": 0}
    attempted = dict(acknowledged)
    today = datetime.now(UTC).date().isoformat()
    with Server(either) as server:
        statistician = server.join("statistician")
        assert statistician.sign("/looks/1/closed").status_code == 303
        acknowledged["signature"] = attempted["signature"] = 1

        def act(kind, action, success):
            attempted[kind] += 1
            assert action().status_code == success
            acknowledged[kind] += 1

        for kill in range(int(os.environ.get("KILLS", 4))):
            chair = server.join("chair", f"chair{kill}")
            killer = threading.Timer(rng.uniform(0.05, 1.5), server.kill)
            try:
                while chair.recovery_codes:
                    file = either.csv([{"patient": f"N{attempted['load']}", "subtrial": "A"}])
                    act("load", lambda file=file: statistician.upload(file), 200)
                    verdict = ("pause", "continue")[len(either.events("decision")) % 2]
                    advice = {"advice:A": f"Meeting {attempted['decision']}"}
                    act(
                        "decision",
                        lambda chair=chair, verdict=verdict, advice=advice: chair.meet(1, today, advice, A=verdict),
                        303,
                    )
                    act("signature", lambda chair=chair: chair.sign("/letters/1"), 303)
                    if killer.ident is None:  # Only now, so that a slow machine too acknowledges some of each.
                        killer.start()
            except httpx.TransportError:
                pass
            killer.join()
            for kind in acknowledged:
                recorded = len(either.events(kind))
                assert acknowledged[kind] <= recorded <= attempted[kind]
                acknowledged[kind] = attempted[kind] = recorded
            server.start()
    assert not monitor.run_once(server.trial, settle=0).work.failures
    assert monitor.audit_verify(server.trial).problems == ()
    assert monitor.status(server.trial).enrolled == 23 + acknowledged["load"]
    assert min(acknowledged.values()) > 1
