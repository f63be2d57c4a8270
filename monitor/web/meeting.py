"""The chair's page for a look: who has read it, and the meeting's recommendations."""

from flask import Blueprint, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from monitor.common.errors import Problem, Refused, refusal
from monitor.protocol.vocabulary import Verdict
from monitor.trial.decide import Answer
from monitor.trial.documents import readers_of
from monitor.trial.meeting import Agenda, agenda, record_meeting
from monitor.web.context import portal, problems_in, theirs, typed

pages = Blueprint("meeting", __name__)
_CHOICES = {
    Verdict.CONTINUE: "Continue: enrolment goes on",
    Verdict.MODIFY: "Modify: enrolment stays as it is",
    Verdict.PAUSE: "Pause enrolment",
    Verdict.GO: "Go: stop, for benefit",
    Verdict.NO_GO: "No-go: stop, for lack of benefit",
    Verdict.STOP_FOR_SAFETY: "Stop for safety",
}


@pages.route("/looks/<int(max=1000000):number>/meeting", methods=["GET", "POST"])
def form(number: int) -> ResponseReturnValue:
    items = agenda(theirs(), number)
    problems: tuple[Problem, ...] = ()
    if request.method == "POST":
        seen = request.form.get("decisions", -1, type=int)
        try:
            warnings = record_meeting(
                theirs(), number, _answers(items), reason=typed("reason"), met_on=typed("met_on"), decisions_seen=seen
            )
        except Refused as refused:
            problems = problems_in(refused)
        else:
            portal().start_work()
            flash(
                " ".join(
                    [
                        "The recommendations are recorded. The sponsor gets the letter when you sign it.",
                        *dict.fromkeys(warnings),
                    ]
                )
            )
            return redirect(url_for("home.first_page"), 303)
    readers = readers_of(theirs(), number)
    page = render_template(
        "meeting.html", number=number, agenda=items, readers=readers, choices=_CHOICES, problems=problems
    )
    return page, 400 if problems else 200


def _answers(items: Agenda) -> list[Answer]:
    """Fields are named for their subtrial, and not its place, which an amendment could move while the form is open."""
    answers = []
    for item in items.items:
        name = item.comparison.name
        decision = typed(f"decision:{name}")
        advice = typed(f"advice:{name}")
        supersede = bool(typed(f"supersede:{name}"))
        withdraw = bool(typed(f"withdraw:{name}"))
        if supersede and not decision:
            raise refusal(name, "has its stop ticked, but no recommendation to put in its place. Choose one.")
        if withdraw and not decision:
            decision = Verdict.MODIFY  # With no advice, this withdraws and does nothing else.
        if advice.strip() and not decision:
            raise refusal(name, "has advice but no recommendation. Choose one, or clear the advice.")
        if decision:
            comparison = item.comparison
            answers.append(Answer(comparison.subtrial, decision, comparison.dose, advice, supersede, withdraw))
    return answers
