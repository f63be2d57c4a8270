"""The true benefits of required endpoints, in a simulation."""

from collections.abc import Iterator, Mapping, Sequence

from monitor.common.errors import Problem
from monitor.common.labels import counted, quoted, suggestion
from monitor.common.limits import MAGNITUDE
from monitor.endpoints.kinds import kind_of
from monitor.protocol.comparisons import comparison_names
from monitor.protocol.plan import Protocol, Secondary
from monitor.protocol.views import of_endpoint

# For each required endpoint, a benefit for each comparison.
Secondaries = tuple[tuple[float, ...], ...]


def as_clear_as(protocol: Protocol, secondary: Secondary, benefit: float) -> float:
    """The benefit that is as many standard errors from nothing as the primary's: b SE_secondary / SE_primary."""
    own, primary = (kind_of(one).statistics().standard_error(1) for one in (of_endpoint(protocol, secondary), protocol))
    return float(f"{benefit * own / primary:.3g}")  # People read it.


def in_scenario(protocol: Protocol, benefits: Sequence[float], given: Mapping[str, Sequence[float]]) -> Secondaries:
    """One value that is given stands for every comparison."""
    found = []
    for secondary in protocol.required:
        own = given.get(secondary.id) or [as_clear_as(protocol, secondary, benefit) for benefit in benefits]
        found.append(tuple(map(float, own)) * (len(benefits) // len(own)))
    return tuple(found)


def unusable(protocol: Protocol, given: Mapping[str, Sequence[float]], where: str) -> Iterator[Problem]:
    required = [one.id for one in protocol.required]
    names = comparison_names(protocol)
    for name, benefits in given.items():
        if name not in required and any(one.id == name for one in protocol.secondary):
            yield Problem(where, f"{quoted(name)} has no `go`, so it changes no recommendation. Leave it out.")
        elif name not in required:
            advice = suggestion(name, required) if required else "Leave it out."
            yield Problem(where, f"found {quoted(name)}, which is no required endpoint. {advice}")
        elif len(benefits) not in (1, len(names)):
            advice = f"Give one for all, or {len(names)}, for {', '.join(names)} in that order."
            yield Problem(where, f"has {counted(len(benefits), 'value')} for {name}. {advice}")
        elif not all(abs(benefit) <= MAGNITUDE for benefit in benefits):
            yield Problem(where, f"has a value for {name} that is no finite number. Correct it.")
