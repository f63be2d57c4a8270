"""Reading, downloading and signing reports and letters."""

from pathlib import PurePosixPath

from flask import Blueprint, Response, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from monitor.access.throttle import TooManyAttempts
from monitor.common.errors import Problem, Refused
from monitor.service.signatures import Kind
from monitor.trial.documents import not_available, read_document
from monitor.trial.missing_arms import without_arm_at_look
from monitor.trial.sign import sign, to_sign
from monitor.web.context import attempt, portal, problems_in, theirs, typed

pages = Blueprint("documents", __name__)
# A report has inline styles. In return it gets no origin, and can run, load and send nothing.
_SANDBOX = (
    "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
)
_LOOK = "<int(max=1000000):number>"


@pages.get(f"/looks/{_LOOK}/open", endpoint="open")
def open_report(number: int) -> ResponseReturnValue:
    return _served(Kind.OPEN, number)


@pages.get(f"/looks/{_LOOK}/closed")
def closed(number: int) -> ResponseReturnValue:
    return _served(Kind.CLOSED, number)


@pages.get(f"/letters/{_LOOK}")
def letter(number: int) -> ResponseReturnValue:
    return _served(Kind.LETTER, number)


def _served(kind: Kind, number: int) -> Response:
    if request.method == "HEAD":  # It would pass for a reading, though nothing was sent.
        raise not_available(kind.subject(number))
    download = "download" in request.args
    entry, text = read_document(theirs(), kind, number, download=download, released="released" in request.args)
    banner = render_template("banner.html", entry=entry, kind=kind, download=download)
    response = Response(text.replace("<body>", f"<body>{banner}", 1), mimetype="text/html")
    response.headers["Content-Security-Policy"] = _SANDBOX
    if download:
        response.headers["Content-Disposition"] = f"attachment; filename={PurePosixPath(entry.path).name}"
    return response


@pages.route(f"/looks/{_LOOK}/sign", methods=["GET", "POST"])
def sign_closed(number: int) -> ResponseReturnValue:
    return _signing(Kind.CLOSED, number, f"the closed report of look {number}")


@pages.route(f"/letters/{_LOOK}/sign", methods=["GET", "POST"])
def sign_letter(number: int) -> ResponseReturnValue:
    return _signing(Kind.LETTER, number, f"the letter after look {number}")


def _signing(kind: Kind, number: int, what: str) -> ResponseReturnValue:
    problems: tuple[Problem, ...] = ()
    if request.method == "POST":
        try:
            signed = sign(theirs(), portal().gate, kind, number, typed("sha256"), attempt())
        except TooManyAttempts as error:
            problems = (Problem("Not signed", str(error)),)
        except Refused as refused:
            problems = problems_in(refused)
        else:
            portal().start_work()
            untold = ", ".join(one.printed_name for one in signed.readers if one not in signed.notified)
            flash(
                f"You have signed and released {what}." + (f" No email goes to {untold}: tell them." if untold else "")
            )
            return redirect(url_for("home.first_page"), 303)
    document = to_sign(theirs(), kind, number)
    page = render_template(
        "sign.html",
        document=document,
        what=what,
        number=number,
        address=url_for(f".{kind}", number=number),
        without_arm=without_arm_at_look(theirs(), number) if kind is Kind.CLOSED else 0,
        problems=problems,
    )
    return page, 400 if problems else 200
