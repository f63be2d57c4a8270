"""Uploading an export, seeing what it would do, and confirming."""

from flask import Blueprint, g, render_template, request
from flask.typing import ResponseReturnValue

from monitor.access.handle import require
from monitor.access.principal import Right
from monitor.common.errors import Problem, Refused
from monitor.common.limits import MEGABYTE, UPLOAD_BYTES
from monitor.trial.upload import Upload, confirm_upload, preview_upload
from monitor.web.context import portal, problems_in, theirs, typed

pages = Blueprint("upload", __name__)


def _form(problems: tuple[Problem, ...] = ()) -> ResponseReturnValue:
    require(theirs(), Right.RECORD_DATA)
    return render_template("upload.html", limit=UPLOAD_BYTES // MEGABYTE, problems=problems), 400 if problems else 200


@pages.get("/upload")
def form() -> ResponseReturnValue:
    return _form()


@pages.post("/upload")
def preview() -> ResponseReturnValue:
    files = [Upload(file.filename, file.read()) for file in request.files.getlist("files") if file.filename]
    try:
        previewed = preview_upload(theirs(), files, typed("reason"))
    except Refused as refused:
        return _form(problems_in(refused))
    ticket = portal().previews.keep(g.person.name, previewed)
    return render_template("reconciliation.html", found=previewed.found, preview=previewed, ticket=ticket)


@pages.post("/upload/confirm")
def confirm() -> ResponseReturnValue:
    require(theirs(), Right.RECORD_DATA)
    previews = portal().previews
    previewed = previews.find(g.person.name, typed("ticket"))
    if previewed is None:
        gone = "is no longer held: it was confirmed already, replaced, or left too long. Upload the files again."
        return _form((Problem("That preview", gone),))
    try:
        found = confirm_upload(theirs(), previewed, typed("reason"))
    except Refused as refused:
        if previewed.needs_reason and not typed("reason").strip():
            shown = {"found": previewed.found, "preview": previewed, "ticket": typed("ticket")}
            return render_template("reconciliation.html", problems=problems_in(refused), **shown), 400
        return _form(problems_in(refused))
    previews.forget(g.person.name)
    portal().start_work()
    return render_template("reconciliation.html", found=found, without_arm=previewed.without_arm)
