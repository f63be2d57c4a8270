"""Problems whose rows, or whose number, would tell a blinded person who is in which arm, or who responded."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from monitor.common.errors import Problem
from monitor.common.phrasing import how_to_see_closed_rows
from monitor.protocol.plan import Protocol
from monitor.protocol.views import owner_of


def closed_field(protocol: Protocol) -> str:
    """The field without which patients' records do not give the result. A single arm's outcomes are its result."""
    return "arm" if protocol.randomised else "outcome"


def is_closed(protocol: Protocol, field: str) -> bool:
    """A secondary endpoint's outcome is closed where the primary's is."""
    return owner_of(protocol, field)[1] == closed_field(protocol)


def closed_codes(protocol: Protocol) -> Mapping[str, object]:
    """The codes of the closed field, with what each means."""
    return protocol.arms.meaning_by_code if protocol.randomised else protocol.endpoint.outcome_by_code


def who_may_see() -> str:
    return f"Which rows is not shown, to keep the blind; someone unblinded can see them {how_to_see_closed_rows()}."


@dataclass(frozen=True)
class ClosedProblem(Problem):
    """`blinded` stands in for every problem that shares it, so it must say nothing of any one of them."""

    blinded: Problem


def as_shown(problems: Iterable[Problem], *, closed: bool) -> list[Problem]:
    """Stand-ins come last, once each and sorted, since their places in the list would say which rows they are about."""
    if closed:
        return [Problem(problem.where, problem.message) for problem in problems]
    shown = []
    stand_ins = set()
    for problem in problems:
        if isinstance(problem, ClosedProblem):
            stand_ins.add(problem.blinded)
        else:
            shown.append(problem)
    return shown + sorted(stand_ins, key=str)
