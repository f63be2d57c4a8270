"""The list of people: inviting, resetting and disabling them, and approving unblinded roles."""

from collections.abc import Callable

from flask import Blueprint, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from monitor.access.roles import is_unblinded
from monitor.common.errors import Problem, Refused
from monitor.protocol.vocabulary import Role
from monitor.result_types.people import Invited
from monitor.trial.users import add_user, answer_request, disable_user, list_users, reset_user
from monitor.web.context import problems_in, theirs, typed

pages = Blueprint("people", __name__)
_WAITS = "waits for a statistician or the chair to approve it. The link will go to them."


@pages.get("/people")
def everyone(problems: tuple[Problem, ...] = ()) -> ResponseReturnValue:
    roles = {role: is_unblinded(role) for role in Role}
    page = render_template("people.html", people=list_users(theirs()), roles=roles, problems=problems)
    return page, 400 if problems else 200


def _doing(act: Callable[[], object], without_link: str) -> ResponseReturnValue:
    try:
        done = act()
    except Refused as refused:
        return everyone(problems_in(refused))
    if isinstance(done, Invited) and done.invitation:
        return render_template("link.html", invited=done)  # Shown once, and never stored.
    flash(without_link)
    return redirect(url_for(".everyone"), 303)


@pages.post("/people")
def invite() -> ResponseReturnValue:
    about = {key: typed(key) for key in ("role", "printed_name", "email")}
    return _doing(lambda: add_user(theirs(), typed("name"), url=request.host_url, **about), f"The role {_WAITS}")


@pages.post("/people/reset")
def reset() -> ResponseReturnValue:
    return _doing(lambda: reset_user(theirs(), typed("name"), url=request.host_url), f"The reset {_WAITS}")


@pages.post("/people/disable")
def disable() -> ResponseReturnValue:
    return _doing(lambda: disable_user(theirs(), typed("name")), "They are disabled, and their logins have ended.")


@pages.post("/people/approve")
def approve() -> ResponseReturnValue:
    return _doing(lambda: answer_request(theirs(), typed("name"), approve=True, url=request.host_url), "Approved.")


@pages.post("/people/decline")
def decline() -> ResponseReturnValue:
    return _doing(lambda: answer_request(theirs(), typed("name"), approve=False), "The request is declined.")
