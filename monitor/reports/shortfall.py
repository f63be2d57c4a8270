"""Whether a look has the information that the design assumed: too few for its power, or more after its last test."""

from collections.abc import Iterable

from monitor.protocol.plan import Protocol
from monitor.protocol.views import of_dose
from monitor.reports import wording
from monitor.result_types.analysis import Analysis, SubtrialResult

# With this share of its planned outcomes, a design of 80% power has about 76%. With less, the figure misleads.
_NEARLY_ALL = 0.9
_MOST_NAMED = 3


def short_of_plan(protocol: Protocol, analysis: Analysis) -> str | None:
    """A warning, where a final look judges some subtrial on clearly fewer outcomes than planned."""
    by_events = any(one.events for one in protocol.subtrials)
    # Withdrawals delay a planned number of events, but do not lower it.
    followed_up = 1 if by_events else 1 - protocol.simulation.dropout
    each_dose = of_dose(protocol, protocol.doses[0]).planned_information
    planned = [size for size in each_dose for _ in protocol.doses]
    short = []
    for result, size in zip(analysis.subtrials, planned, strict=True):
        outcomes = result.informed_by if by_events else result.analysed
        if result.judged and result.thresholds.final and outcomes < _NEARLY_ALL * followed_up * size:
            short.append(f"{result.name} ({outcomes:,} of {size:,})")
    if not short:
        return None
    too_many_to_name = len(short) == len(planned) and len(short) > _MOST_NAMED
    whose = "every subtrial" if too_many_to_name else wording.listed(short)
    unit = "events" if by_events else "patients"
    lacking = unit if protocol.endpoint.follows_up else "outcomes"
    return (
        f"This final look has fewer {lacking} than planned in {whose}. The planned power does not apply: "
        f"a No-go here may mean too few {unit} rather than no benefit."
    )


def tested_after_last(results: Iterable[SubtrialResult]) -> str | None:
    """A warning, where a subtrial has gained outcomes since its spending function spent all that it had."""
    gained = [one for one in results if one.boundary and one.boundary.last and one.informed_by > one.boundary.patients]
    if not gained:
        return None
    names = [one.name for one in gained]
    added = "Outcomes" if gained[0].events is None else "Events"
    noun = "comparisons" if gained[0].dose else "subtrials"
    whose = wording.listed(names) if len(names) <= _MOST_NAMED else f"{len(names)} {noun}"
    return (
        f"{added} have been added in {whose} since the look that spent the last of the error rate. "
        "That look's threshold is kept, so the error rate is not controlled."
    )
