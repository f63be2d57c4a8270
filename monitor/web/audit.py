"""The auditor's pages: the open trail, searched, verified and exported."""

import math

from flask import Blueprint, Response, render_template, request
from flask.typing import ResponseReturnValue

from monitor.common.errors import Problem, Refused
from monitor.common.spreadsheet import EXCEL_MARK
from monitor.reports.trail import in_words
from monitor.store.seals import public_key_in_use
from monitor.trial.audit import audit_events, audit_export, audit_verify
from monitor.web.context import problems_in, theirs

pages = Blueprint("audit", __name__)
_PAGE_EVENTS = 100


@pages.get("/audit")
def trail() -> ResponseReturnValue:
    events = audit_events(theirs())
    words = request.args.get("q", "").casefold().split()
    kind = request.args.get("kind", "")
    found = []
    for event in reversed(events):
        said = in_words(event)
        text = f"{event.at} {event.actor} {event.kind} {event.reason} {said} {event.hash}".casefold()
        if kind in ("", event.kind) and all(word in text for word in words):
            found.append((event, said))
    last = max(1, math.ceil(len(found) / _PAGE_EVENTS))
    page = min(last, max(1, request.args.get("page", 1, type=int)))
    return render_template(
        "audit.html",
        shown=found[(page - 1) * _PAGE_EVENTS : page * _PAGE_EVENTS],
        found=len(found),
        total=len(events),
        kinds=sorted({event.kind for event in events}),
        page=page,
        last=last,
    )


@pages.get("/audit/verify")
def verify() -> ResponseReturnValue:
    problems: tuple[Problem, ...] = ()
    found = None
    public_key = public_key_in_use()
    if public_key and not public_key.is_file():
        public_key = None
    try:
        found = audit_verify(theirs(), anchor=request.args.get("anchor") or None, public_key=public_key)
    except Refused as refused:
        problems = problems_in(refused)
    return render_template(
        "verify.html", found=found, keyed=bool(public_key), problems=problems
    ), 400 if problems else 200


@pages.get("/audit/trail.<any(csv, jsonl):kind>")
def export(kind: str) -> ResponseReturnValue:
    text = audit_export(theirs(), format=kind)
    headers = {"Content-Disposition": f"attachment; filename=trail.{kind}"}
    if kind == "csv":
        return Response(EXCEL_MARK + text, mimetype="text/csv", headers=headers)
    return Response(text, mimetype="application/jsonl", headers=headers)
