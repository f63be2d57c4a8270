"""The site: its routes, and what is true of every request and reply."""

import logging
import secrets
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from urllib.parse import urlsplit

from flask import Flask, Response, abort, current_app, g, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue
from flask_wtf.csrf import CSRFError, CSRFProtect
from werkzeug.exceptions import HTTPException

from monitor.access.handle import Trial, may
from monitor.access.principal import Right
from monitor.common.errors import Forbidden, MonitorError, describe_failure
from monitor.common.files import shipped
from monitor.common.labels import counted
from monitor.common.limits import MEGABYTE, UPLOAD_BYTES
from monitor.common.phrasing import phrased_by
from monitor.reports import wording
from monitor.trial.login import Gate, logged_in
from monitor.trial.overview import trial_title
from monitor.web import audit, documents, double_clicks, home, logins, meeting, people, upload
from monitor.web.blinded_advice import for_their_role
from monitor.web.context import FORMS_COOKIE, LOGIN_COOKIE, Portal, cookie, portal, theirs
from monitor.web.phrasing import FormPhrasing

_log = logging.getLogger("monitor")
_POLICY = (
    "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",  # Under HTTPS the check of a form needs the referrer.
    "Cross-Origin-Resource-Policy": "same-origin",
}
_NOT_AVAILABLE = "There is no such page, or it is not open to your role."


def create_app(
    trial: Trial, *, hosts: Sequence[str], secure: bool, start_work: Callable[[], None], gate: Gate | None = None
) -> Flask:
    """`hosts` are the names that the Host header may have. `secure` says that browsers reach it over TLS."""
    folder = shipped("templates") / "portal"
    app = Flask(__name__, template_folder=folder, static_folder=None)
    state = Portal(trial, gate or Gate(trial), secure, start_work)
    app.extensions["portal"] = state
    app.config.update(
        # It signs only forms' tokens and passing messages. Logins are in the database, and outlast a restart.
        SECRET_KEY=secrets.token_bytes(32),
        SESSION_COOKIE_NAME=state.cookie_name(FORMS_COOKIE),
        SESSION_COOKIE_SECURE=secure,
        SESSION_COOKIE_SAMESITE="Lax",
        WTF_CSRF_TIME_LIMIT=None,
        TRUSTED_HOSTS=list(hosts),
        MAX_CONTENT_LENGTH=MEGABYTE,
    )
    app.jinja_env.trim_blocks = True
    app.jinja_env.lstrip_blocks = True
    app.jinja_env.filters.update(day=wording.day, moment=_moment, advice=wording.advice, counted=counted)
    app.jinja_env.filters["for_their_role"] = lambda lines: [for_their_role(str(line)) for line in lines]
    app.jinja_env.globals.update(may=lambda right: may(theirs(), Right[right]), new_form_id=double_clicks.new_form_id)
    # First, since the check of a form's token reads the whole request.
    app.before_request(_admit)
    app.before_request(double_clicks.answer_repeat)
    CSRFProtect(app)
    app.after_request(double_clicks.keep_reply)
    app.after_request(_with_headers)
    app.teardown_request(lambda _: g.pop("exits", ExitStack()).close())
    app.register_error_handler(Exception, _explain)
    for module in (logins, home, documents, meeting, upload, people, audit):
        app.register_blueprint(module.pages)
    return app


def _moment(at: datetime) -> str:
    at = at.astimezone(UTC)
    return f"{wording.day(at)}, {at:%H:%M} UTC"


def _admit() -> ResponseReturnValue | None:
    if isinstance(request.routing_exception, HTTPException) and request.routing_exception.code == 400:
        raise request.routing_exception  # The Host header is not ours.
    try:
        urlsplit(request.referrer or "")  # The check of a form would stumble over one that is no address.
    except ValueError:
        abort(400)
    g.exits = ExitStack()
    g.exits.enter_context(phrased_by(FormPhrasing()))
    if getattr(current_app.view_functions.get(request.endpoint or ""), "public", False):
        return None
    person = logged_in(portal().trial, cookie(LOGIN_COOKIE))
    if person is None:
        if request.method == "POST" and request.endpoint != "logins.logout":
            session[logins.FORM_DROPPED] = True
        return redirect(url_for("logins.login"), 303)
    g.person = person
    g.title = trial_title(portal().trial)
    if request.endpoint == "upload.preview" and may(theirs(), Right.RECORD_DATA):
        request.max_content_length = UPLOAD_BYTES
    return None


def _with_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Content-Security-Policy", _POLICY)
    if portal().secure:
        response.headers["Strict-Transport-Security"] = "max-age=31536000"
    return response


def _explain(error: Exception) -> ResponseReturnValue:
    code = 500
    if isinstance(error, HTTPException) and error.code:
        code = error.code
    if isinstance(error, Forbidden) or code in (404, 405):
        return _page("Not available", _NOT_AVAILABLE, 404)
    if isinstance(error, CSRFError):
        return _page("This form has expired", "Nothing was changed. Open the page again, and send it from there.", 400)
    if code == 413:
        limit = (request.max_content_length or 0) // MEGABYTE
        return _page("Too large", f"Nothing was changed. The limit is {limit} MB. Split it, or compress it.", 413)
    if code < 500:
        return Response("This request cannot be served. Check the address.\n", code, mimetype="text/plain")
    # The cause may name the server's files or a patient, so it goes to the operator and not to the page.
    _log.error("%s: %s", request.endpoint, describe_failure(error))
    words = "The portal could not finish that. Check whether it took effect, try again, and tell the trial's operator."
    return _page("Something went wrong", words, 503 if isinstance(error, MonitorError) else 500)


def _page(heading: str, words: str, code: int) -> ResponseReturnValue:
    return render_template("message.html", heading=heading, words=words), code
