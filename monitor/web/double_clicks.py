"""A form that is sent twice acts once.

On a double click the browser abandons the first request, which the server carries out all the same, and shows the
reply to the second. So the second waits for the first, and is given the same reply. No script is needed.
"""

import copy
import hashlib
import json
import secrets
from http.cookies import SimpleCookie

from flask import Response, g, render_template, request, session
from flask.typing import ResponseReturnValue

from monitor.access.handle import now
from monitor.web.context import FORMS_COOKIE, LOGIN_COOKIE, cookie, portal, typed
from monitor.web.sent_forms import Reply

_SENT_BEFORE = (
    "This very form was sent before, and nothing more has been done now. See on the first page whether it took "
    "effect. To do the same again, open a new form."
)


def new_form_id() -> str:
    """It tells a second click from a second form with the same words."""
    return secrets.token_urlsafe()


def answer_repeat() -> ResponseReturnValue | None:
    """This comes before the check of the form's token, which a first click that logged in has made void."""
    sent = portal().sent_forms
    trial = portal().trial
    sent.forget_old(now(trial))
    if request.method != "POST" or not typed("form_id"):
        return None
    form = _digest_of_form()
    browser = cookie(LOGIN_COOKIE) or cookie(FORMS_COOKIE)
    sending, is_first = sent.begin(form, browser)
    if is_first:
        g.sending = sending
        # As the request is torn down, so that no failure can leave a repeat waiting.
        g.exits.callback(lambda: sent.end(form, now(trial)))
        return None
    reply = sending.awaited_reply()
    if reply is None or browser not in sending.browsers:
        return render_template("message.html", heading="Sent already", words=_SENT_BEFORE), 409
    session.clear()
    session.update(copy.deepcopy(reply.session))
    return Response(reply.body, reply.status, reply.headers)


def keep_reply(response: Response) -> Response:
    if sending := g.get("sending"):
        for header in response.headers.getlist("Set-Cookie"):
            login = SimpleCookie(header).get(portal().cookie_name(LOGIN_COOKIE))
            if login and login.value:
                sending.browsers.add(login.value)
        kept = copy.deepcopy(dict(session))
        sending.reply = Reply(response.status_code, list(response.headers), response.get_data(), kept)
    return response


def _digest_of_form() -> str:
    """Of all that was sent, so that a form which is changed and sent again is a new one."""
    files = []
    for _, file in request.files.items(multi=True):
        files.append((file.filename, hashlib.sha256(file.read()).hexdigest()))
        file.seek(0)
    return hashlib.sha256(json.dumps([request.path, list(request.form.lists()), files]).encode()).hexdigest()
