"""Each role's first page, with what it has to do next; and the trial's progress."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from flask import Blueprint, Response, flash, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from monitor.access.handle import may, require
from monitor.access.principal import Right
from monitor.common.errors import Problem, Refused
from monitor.common.tables import Link
from monitor.reports.progress import accrual_table, upcoming_in_words
from monitor.service.queries import NO_ARM
from monitor.service.signatures import Kind
from monitor.trial.documents import LookEntry, list_documents
from monitor.trial.look import look
from monitor.trial.missing_arms import without_arm_at_look
from monitor.trial.overview import current_letter
from monitor.trial.status import Status, status
from monitor.trial.users import list_users
from monitor.web.blinded_advice import for_their_role
from monitor.web.context import portal, problems_in, theirs, typed

pages = Blueprint("home", __name__)


@pages.get("/")
def first_page() -> ResponseReturnValue:
    trial = theirs()
    looks = list_documents(trial) if may(trial, Right.READ_OPEN_REPORTS) else None
    progress = status(trial) if may(trial, Right.READ_OPEN) else None
    tasks = [*_about_people(), *_about_documents(looks or ()), *_about_data(progress)]
    if may(trial, Right.READ_TRAIL):
        tasks.append(Link("Search and verify the audit trail", url_for("audit.trail")))
    table = accrual_table(progress.subtrials, progress.complete) if progress else None
    upcoming = list(map(upcoming_in_words, progress.upcoming)) if progress else []
    without_arm = without_arm_at_look(trial, looks[0].number) if looks and may(trial, Right.READ_CLOSED) else 0
    return render_template(
        "home.html",
        without_arm=without_arm,
        tasks=tasks,
        looks=looks,
        latest_letter=_with_latest_letter(looks or ()),
        progress=progress,
        accrual=table,
        upcoming=upcoming,
    )


def _with_latest_letter(looks: Sequence[LookEntry]) -> LookEntry | None:
    """It need not be the latest look: a meeting can go back to an earlier one."""
    standing = [one for one in looks if (letter := one.documents.get(Kind.LETTER)) and not letter.replaced_by]
    # The chair can have two: the one that the sponsor has, and a later one to sign.
    return min(standing, key=lambda one: one.documents[Kind.LETTER].signature is not None, default=None)


def _about_people() -> Iterator[Link]:
    trial = theirs()
    people_page = url_for("people.everyone")
    if may(trial, Right.MANAGE_PEOPLE):
        yield Link("Invite, reset or disable someone", people_page)
    if may(trial, Right.APPROVE_PEOPLE):
        for person in list_users(trial):
            if person.request and person.name != g.person.name:
                asked = "the reset of" if person.request.reset else "an unblinded role for"
                yield Link(f"Approve or decline {asked} {person.printed_name}", people_page)


def _about_documents(looks: Sequence[LookEntry]) -> Iterator[Link]:
    trial = theirs()
    letter_due = current_letter(trial) if may(trial, Right.SIGN_LETTERS) else None
    for place, one in enumerate(looks):
        number = one.number
        if closed := one.documents.get(Kind.CLOSED):
            # What a later look has overtaken stays in the table below, and is no longer a task.
            latest = not any(Kind.CLOSED in later.documents for later in looks[:place])
            if not closed.read and (latest or not closed.signature):
                yield Link(f"Read the closed report of look {number}", url_for("documents.closed", number=number))
            if not closed.signature:
                yield Link(
                    f"Sign the closed report of look {number}, to release it to the committee",
                    url_for("documents.sign_closed", number=number),
                )
            elif latest and not one.answered and may(trial, Right.DECIDE):
                yield Link(
                    f"Record the meeting's recommendations on look {number}", url_for("meeting.form", number=number)
                )
        letter = one.documents.get(Kind.LETTER)
        if letter and letter.replaced_by:
            continue
        if letter and not letter.read and (letter.signature or number == letter_due):
            yield Link(f"Read the letter after look {number}", url_for("documents.letter", number=number))
        if letter and not letter.signature and number == letter_due:
            yield Link(
                f"Sign the letter after look {number}, to release it to the sponsor",
                url_for("documents.sign_letter", number=number),
            )


def _about_data(progress: Status | None) -> Iterator[Link]:
    if progress is None:
        return
    if may(theirs(), Right.SUPPLY_ARMS) and any(NO_ARM in query.message for query in progress.queries):
        yield Link("Supply the arms that are missing, which the data manager may not", url_for("upload.form"))
    if progress.queries:
        yield Link(f"Data queries: {len(progress.queries):,} open", "#queries")
    if progress.upcoming or progress.queries:
        yield Link("Upload the latest export", url_for("upload.form"))


@pages.get("/queries.csv")
def queries() -> ResponseReturnValue:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "queries.csv"
        status(theirs(), queries=path)
        content = for_their_role(path.read_bytes().decode())
    return Response(content, mimetype="text/csv", headers={"Content-Disposition": "attachment; filename=queries.csv"})


@pages.route("/looks/new", methods=["GET", "POST"])
def ask_for_look() -> ResponseReturnValue:
    require(theirs(), Right.RUN_LOOKS)
    problems: tuple[Problem, ...] = ()
    if request.method == "POST":
        try:
            work = look(theirs(), reason=typed("reason"), final=typed("kind") == "final")
        except Refused as refused:
            problems = problems_in(refused)
        else:
            portal().start_work()
            flash(
                " ".join(["The look is recorded. Its reports appear here when it has been computed.", *work.warnings])
            )
            return redirect(url_for(".first_page"), 303)
    return render_template("look.html", problems=problems), 400 if problems else 200
