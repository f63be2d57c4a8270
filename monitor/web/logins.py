"""The pages that need no login: logging in, taking up an invitation, and the server's own. And logging out."""

import logging

import segno
from flask import Blueprint, Response, flash, g, make_response, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue

from monitor.access import passwords
from monitor.access.codes import RECOVERY_CODES
from monitor.access.throttle import TooManyAttempts
from monitor.common.errors import Forbidden, MonitorError, Problem, Refused, describe_failure, refusal
from monitor.common.files import shipped
from monitor.common.labels import counted
from monitor.trial.invitation import accept_invitation, open_invitation
from monitor.trial.login import BROWSER_KNOWN_FOR, Login, log_in, log_out
from monitor.trial.overview import require_able_to_record
from monitor.web.context import (
    BROWSER_COOKIE,
    LOGIN_COOKIE,
    attempt,
    cookie,
    portal,
    problems_in,
    public,
    theirs,
    typed,
)

pages = Blueprint("logins", __name__)
_log = logging.getLogger("monitor")
FORM_DROPPED = "form dropped"
_NOT_RECORDED = (
    "Nothing was recorded from the form that you have just sent, because your login had ended. "
    "Unless you had sent it before, and it took effect then,"
)


@pages.route("/login", methods=["GET", "POST"])
@public
def login() -> ResponseReturnValue:
    if request.method != "POST":
        dropped = Problem("Log in again", f"{_NOT_RECORDED} you will need to fill it in again.")
        return render_template("login.html", problems=[dropped] if session.get(FORM_DROPPED) else [])
    try:
        begun = log_in(portal().gate, attempt(), replacing=cookie(LOGIN_COOKIE))
    except TooManyAttempts as error:
        return render_template("login.html", problems=[Problem("Not accepted", str(error))]), 429, {"Retry-After": "5"}
    except Refused as refused:
        return render_template("login.html", problems=problems_in(refused)), 401
    form_dropped = session.get(FORM_DROPPED)
    response = _with_login(redirect(url_for("home.first_page"), 303), begun)
    if form_dropped:  # Said again, since a password manager can pass the login page unread.
        flash(f"{_NOT_RECORDED} fill it in again.", "problem")
    if (left := begun.recovery_codes_left) < RECOVERY_CODES:
        flash(
            f"You have {counted(left, 'recovery code')} left. If your phone is lost, ask the administrator for a reset."
        )
    return response


def _with_login(reply: ResponseReturnValue, begun: Login) -> Response:
    session.clear()  # Forms opened before the login are not this person's.
    response = make_response(reply)
    state = portal()
    for name, token, lasts in ((LOGIN_COOKIE, begun.token, None), (BROWSER_COOKIE, begun.browser, BROWSER_KNOWN_FOR)):
        response.set_cookie(state.cookie_name(name), token, lasts, secure=state.secure, httponly=True, samesite="Lax")
    return response


@pages.post("/logout")
def logout() -> ResponseReturnValue:
    log_out(theirs(), cookie(LOGIN_COOKIE))
    portal().previews.forget(g.person.name)
    session.clear()
    response = redirect(url_for(".login"), 303)
    response.delete_cookie(portal().cookie_name(LOGIN_COOKIE), secure=portal().secure)
    return response


@pages.route("/invitation/<token>", methods=["GET", "POST"])
@public
def invitation(token: str) -> ResponseReturnValue:
    try:
        return _invitation(token)
    except Forbidden:
        words = "It has been used, has expired, or is mistyped. Ask the person who sent it for a new one."
        return render_template("message.html", heading="This link does not work", words=words), 404


def _invitation(token: str) -> ResponseReturnValue:
    offered = open_invitation(portal().trial, token)
    g.title = offered.title
    problems: tuple[Problem, ...] = ()
    if request.method == "POST":
        try:
            if request.form.get("again", typed("password")) != typed("password"):
                raise refusal("Password", "was typed in two ways. Type it again.")
            begun, codes = accept_invitation(
                portal().trial, token, typed("password"), typed("code"), request.remote_addr or ""
            )
            return _with_login(render_template("recovery.html", person=offered.person, codes=codes), begun)
        except Refused as refused:
            problems = problems_in(refused)
    picture = segno.make(offered.address).svg_data_uri(scale=4, light="#fff")
    page = render_template(
        "invitation.html", offered=offered, picture=picture, shortest=passwords.SHORTEST, problems=problems
    )
    return page, 400 if problems else 200


@pages.get("/health")
@public
def health() -> ResponseReturnValue:
    try:
        require_able_to_record(portal().trial)
    except MonitorError as error:
        _log.error("health: %s", describe_failure(error))  # The cause is for the operator, and this page is public.
        return Response("unavailable\n", 503, mimetype="text/plain")
    return Response("ok\n", mimetype="text/plain")


@pages.get("/portal.css")
@public
def style() -> ResponseReturnValue:
    return Response((shipped("templates") / "portal" / "portal.css").read_bytes(), mimetype="text/css")
