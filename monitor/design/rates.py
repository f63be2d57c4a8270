"""People think in rates. The simulator thinks in benefits."""

from collections.abc import Sequence

from monitor.common.errors import refusal
from monitor.common.phrasing import option
from monitor.endpoints.kinds import kind_of
from monitor.protocol.comparisons import comparisons_of
from monitor.protocol.plan import Protocol


def benefits_at(protocol: Protocol, rates: Sequence[float], given_as: str, instead: str) -> tuple[float, ...]:
    """From the rate of events under treatment in each subtrial. The last two are the names of options."""
    benefits = []
    for comparison, rate in zip(comparisons_of(protocol), rates, strict=True):
        if not 0 < rate < 1:
            raise refusal(option(given_as), f"found {rate:g}. Give a rate above 0 and below 1, such as 0.4.")
        benefit = kind_of(protocol).benefit_at(comparison, rate)
        if benefit is None:
            needs = "needs a single-arm design, or a binary endpoint with a control_rate."
            raise refusal(option(given_as), f"{needs} Give {option(instead)} instead.")
        benefits.append(benefit + 0.0)  # Adding zero turns -0 into 0.
    return tuple(benefits)
