"""Harm in the primary endpoint, which must not read as a mere lack of benefit."""

from collections.abc import Iterator

from monitor.endpoints.effects import EffectFormat
from monitor.protocol.plan import Protocol
from monitor.protocol.views import of_endpoint
from monitor.protocol.vocabulary import Method
from monitor.result_types.analysis import Analysis, Estimate, SubtrialResult


def _is_harm(protocol: Protocol, estimate: Estimate | None) -> bool:
    """Whether the 95% interval lies wholly on the wrong side of no effect."""
    if estimate is None:
        return False
    return estimate.upper < 0 if protocol.endpoint.better == "higher" else estimate.lower > 0


def harm_in(protocol: Protocol, analysis: Analysis, result: SubtrialResult) -> str | None:
    """The estimate that shows harm, if one does. Borrowing must not hide what a subtrial's own patients show."""
    effects = EffectFormat.of(analysis)
    deciding = result.methods.get(analysis.method)
    alone = result.methods.get(Method.NONE)
    if _is_harm(protocol, deciding):
        borrowed = "" if _is_harm(protocol, alone) else ", though only with borrowing"
        return f"{effects.estimate(deciding)}{borrowed}"
    return f"{effects.estimate(alone)} on its own data" if _is_harm(protocol, alone) else None


def harm_warnings(protocol: Protocol, analysis: Analysis) -> Iterator[str]:
    against = "control" if protocol.randomised else "the reference"
    for result in analysis.subtrials:
        if shown := harm_in(protocol, analysis, result):
            yield f"Harm in {result.name}: treatment is credibly worse than {against}, {shown}."
    for secondary, found in zip(protocol.secondary, analysis.secondary, strict=True):
        for warning in harm_warnings(of_endpoint(protocol, secondary), analysis.of_endpoint(found)):
            yield f"{secondary.id}: {warning}"
