"""What a page has at hand: the server's own state, and the person who is asking."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from flask import current_app, g, request

from monitor.access.handle import Trial, acting_as
from monitor.access.people import principal_of
from monitor.common.errors import Forbidden, Problem, Refused
from monitor.store.seals import KeyRefused
from monitor.trial.login import Attempt, Gate
from monitor.web.previews import Previews
from monitor.web.sent_forms import SentForms

_View = TypeVar("_View", bound=Callable[..., object])
LOGIN_COOKIE = "login"
BROWSER_COOKIE = "browser"
FORMS_COOKIE = "forms"


@dataclass(frozen=True)
class Portal:
    """`trial` is the operator's. `start_work` has whatever is now due done elsewhere."""

    trial: Trial
    gate: Gate
    secure: bool
    start_work: Callable[[], None]
    previews: Previews = field(default_factory=Previews)
    sent_forms: SentForms = field(default_factory=SentForms)

    def cookie_name(self, name: str) -> str:
        return f"__Host-{name}" if self.secure else name


def portal() -> Portal:
    found: Portal = current_app.extensions["portal"]
    return found


def public(view: _View) -> _View:
    """Every other route needs a login."""
    view.public = True  # type: ignore[attr-defined]
    return view


def theirs() -> Trial:
    """The trial, for the person who is logged in."""
    return acting_as(portal().trial, principal_of(g.person))


def cookie(name: str) -> str:
    return request.cookies.get(portal().cookie_name(name), "")


def typed(name: str) -> str:
    return request.form.get(name, "")


def attempt() -> Attempt:
    return Attempt(typed("name"), typed("password"), typed("code"), request.remote_addr or "", cookie(BROWSER_COOKIE))


def problems_in(refused: Refused) -> tuple[Problem, ...]:
    """To show beside a form. A lack of rights is never explained, and a key's fault is for the operator."""
    if isinstance(refused, Forbidden | KeyRefused):
        raise refused
    return refused.problems
