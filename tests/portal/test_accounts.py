"""Invitations, logins, and the two people that an unblinded role takes."""

import json
import threading
from datetime import timedelta

import pytest

import monitor
from monitor.access.throttle import Throttle, TooManyAttempts
from tests.builders import cli_json, in_process, refusal_of
from tests.portal.site import PASSWORD, Site, coded, path_of


@pytest.fixture
def site(bench):
    bench.init()
    return Site(bench)


def is_in(visitor):
    return visitor.get("/").status_code == 200


def invitation(site, name="ann"):
    return monitor.add_user(site.bench.trial, name, role="member", printed_name="A Member").invitation


def test_an_invitation_works_once_and_expires(site):
    link = invitation(site)
    site.visitor().accept(link)
    late = invitation(site, "bob")
    site.bench.now += timedelta(days=3)
    for path in (path_of(link), path_of(late), "/invitation/guess"):
        assert site.visitor().get(path).status_code == 404
        assert site.visitor().post(path, password=PASSWORD, code="000000").status_code == 404


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        ({"password": "too short"}, "has 9 characters"),
        ({"password": "x7#" * 43}, "has 129 characters"),
        ({"password": "password1234"}, "too common"),
        ({"password": "qwertyuiopasdfgh"}, "too common"),
        ({"again": "another one altogether"}, "typed in two ways"),
        ({"code": "12345é"}, "not the one that your app should show"),
    ],
)
def test_a_poor_password_or_a_wrong_code_leaves_the_invitation_open(site, changed, expected):
    link = invitation(site)
    visitor = site.visitor()
    visitor.secret = coded(visitor.get(path_of(link)).text, "secret")
    assert expected in visitor.post(path_of(link), **{"password": PASSWORD, "code": visitor.code()} | changed).text
    assert not is_in(visitor)
    assert is_in(visitor.accept(link))


def test_a_code_works_once_even_for_two_at_the_same_moment(either):
    either.init()
    site = Site(either)
    member = site.join("member")
    for code in (member.code(), member.recovery_codes[0].lower()):
        replies = []
        racers = [
            threading.Thread(
                target=lambda code=code, replies=replies: replies.append(site.visitor(like=member).log_in(code=code))
            )
            for _ in range(2)
        ]
        for racer in racers:
            racer.start()
        for racer in racers:
            racer.join()
        assert sorted(reply.status_code for reply in replies) == [303, 401]
    assert site.visitor(like=member).log_in(code=site.join("chair").recovery_codes[0]).status_code == 401


def test_every_failure_gets_the_same_reply_and_is_recorded(site):
    member = site.join("member")
    attempts = [{"password": "not the password"}, {"code": "000000"}, {"name": "my secret password\x00"}]
    replies = [site.visitor(like=member).log_in(**changed) for changed in attempts]
    assert len({(reply.status_code, reply.text.partition("<form")[0]) for reply in replies}) == 1
    assert [event.details["names"] for event in site.bench.events("login-failure")] == [{"member": 1}] * 2 + [
        {"(unknown)": 1}
    ]


@pytest.mark.parametrize("ending", ["logout", "idle", "twelve hours", "disabled", "reset", "another login"])
def test_a_login_ends(site, ending):
    member = site.join("member")
    thief = site.visitor()
    thief.client.set_cookie("login", member.client.get_cookie("login").value)
    site.bench.now += timedelta(minutes=29)
    assert is_in(thief)
    if ending == "logout":
        member.post("/logout")
    elif ending == "idle":
        site.bench.now += timedelta(minutes=30)
    elif ending == "twelve hours":
        for _ in range(23):
            site.bench.now += timedelta(minutes=29)
            assert is_in(thief)
        site.bench.now += timedelta(minutes=29)
    elif ending == "another login":
        member.log_in()
    else:
        (monitor.disable_user if ending == "disabled" else monitor.reset_user)(site.bench.trial, "Member")
        assert member.log_in().status_code == 401
    assert not is_in(thief)


@pytest.mark.slow
def test_a_flood_is_slowed_and_counted_but_locks_nobody_out(site):
    member = site.join("member")
    stranger = site.visitor("member")
    for _ in range(25):
        assert stranger.log_in(password="a guess at it", code="123456").status_code == 401
    assert site.waits[:5] == [0] * 5 and site.waits[-1] == 4
    assert member.log_in().status_code == 303
    assert site.waits[-1] == 0  # Their own browser is known.
    assert site.visitor(like=member).log_in().status_code == 303
    site.gate.failures.record()
    assert [event.details["attempts"] for event in site.bench.events("login-failure")] == [1] * 10 + [15]


def test_guesses_made_all_at_once_gain_nothing():
    throttle = Throttle(lambda: 0.0, lambda _: None)
    with pytest.raises(TooManyAttempts):
        for number in range(12):
            throttle.wait_turn("one address", f"name {number}")
    assert [throttle.may_try_a_code("member") for _ in range(7)] == [True] * 5 + [False] * 2


def test_an_unblinded_role_takes_two_people(site):
    administrator, chair, statistician = map(site.join, ("administrator", "chair", "statistician"))
    assert "/invitation/" in administrator.post("/people", name="dm", printed_name="D M", role="data-manager").text
    asked = administrator.post("/people", name="new", printed_name="N E W", role="member")
    assert "/invitation/" not in asked.text + administrator.get("/people").text
    assert administrator.post("/people/approve", name="new").status_code == 404
    assert "/invitation/" not in administrator.post("/people/reset", name="new").text
    assert "Approve or decline an unblinded role for N E W" in chair.get("/").text
    assert is_in(site.visitor().accept(coded(chair.post("/people/approve", name="new").text, "link")))
    assert "waiting for no approval" in statistician.post("/people/approve", name="new").text

    assert "/invitation/" not in administrator.post("/people/reset", name="chair").text
    assert "needs the approval of someone else" in chair.post("/people/approve", name="chair").text
    assert is_in(chair)
    assert "/invitation/" in statistician.post("/people/approve", name="chair").text
    assert not is_in(chair)

    administrator.post("/people", name="other", printed_name="O", role="chair")
    statistician.post("/people/decline", name="other")
    assert monitor.list_users(site.bench.trial)[-1].standing == "disabled"


def test_a_name_is_never_reused_and_the_unblinded_stay_so(site):
    trial = site.bench.trial
    monitor.add_user(trial, "ann", role="member", printed_name="Ann Other", email="ann@example.org")
    monitor.disable_user(trial, "ann")
    assert "never used twice" in refusal_of(monitor.add_user, trial, "ANN", role="member", printed_name="X")
    for same in ({"printed_name": "ann  other"}, {"printed_name": "A. O.", "email": "Ann@example.org"}):
        assert "cannot be given a blinded one" in refusal_of(monitor.add_user, trial, "ann2", role="sponsor", **same)


def test_no_secret_reaches_an_export_or_a_plain_backup(site, tmp_path):
    member = site.join("member")
    link = invitation(site)
    monitor.backup(site.bench.trial, tmp_path / "copy.db")
    kept = (tmp_path / "copy.db").read_bytes() + monitor.audit_export(site.bench.trial, closed=True).encode()
    tokens = [
        link.rpartition("/")[2],
        member.client.get_cookie("login").value,
        member.recovery_codes[0].replace("-", ""),
    ]
    assert not any(secret.encode() in kept for secret in (member.secret, "$argon2", PASSWORD, *tokens))
    stored = (site.bench.trial.folder / "trial.db").read_bytes()
    assert b"$argon2id$" in stored
    assert not any(secret.encode() in stored for secret in (PASSWORD, *tokens))


def test_the_commands(site):
    options = site.bench.options
    added = cli_json(
        "user", "add", "ann", "--role", "chair", "--name", "Ann", "--url", "https://dmc.example.org/", *options
    )
    assert added["invitation"].startswith("https://dmc.example.org/invitation/")
    assert "http://127.0.0.1:8000/invitation/" in in_process("user", "reset", "ann", *options).stdout
    assert in_process("user", "disable", "ann", *options).returncode == 0
    (listed,) = json.loads(in_process("user", "list", "--json", *options).stdout)["users"]
    assert (listed["name"], listed["role"], listed["standing"]) == ("ann", "chair", "disabled")
    refused = in_process("serve", "--host", "192.0.2.1", *options)
    assert (refused.returncode, "would cross a network unencrypted" in refused.stderr) == (3, True)


def test_a_person_has_one_role_and_a_declined_one_was_never_held(site):
    administrator, chair = map(site.join, ("administrator", "chair"))
    administrator.post("/people", name="bob", printed_name="Bob", role="member")
    chair.post("/people/decline", name="bob")
    assert "/invitation/" in administrator.post("/people", name="bob2", printed_name="Bob", role="sponsor").text
    assert "a person has one role" in administrator.post("/people", name="bob3", printed_name="Bob", role="member").text


def test_a_login_by_recovery_code_says_how_many_are_left(site):
    member = site.join("member")
    member.log_in(code=member.recovery_codes[0])
    assert "You have 7 recovery codes left" in member.get("/").text
    assert [event.details["recovery_codes_left"] for event in site.bench.events("login")] == [8, 7]
    assert member.get("/login", headers={"Referer": "https://["}).status_code == 400


def test_a_form_that_is_sent_after_its_login_has_ended_is_said_to_be_unrecorded(site):
    administrator = site.join("administrator")
    site.bench.now += timedelta(minutes=31)
    assert administrator.get("/people").location == "/login"
    assert "Nothing was recorded" not in administrator.get("/login").text
    assert administrator.post("/people", name="dm", printed_name="D M", role="data-manager").location == "/login"
    assert "Nothing was recorded" in administrator.get("/login").text
    administrator.log_in()
    assert ["Nothing was recorded" in administrator.get("/").text for _ in range(2)] == [True, False]

    site.bench.now += timedelta(minutes=31)
    administrator.post("/logout")
    assert "Nothing was recorded" not in administrator.get("/login").text
