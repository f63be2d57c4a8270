"""How far a probability depends on s0, and on any one lender."""

from monitor.common.errors import NotComputable
from monitor.model.fit import Fit
from monitor.protocol.vocabulary import Method


def _probabilities(fit: Fit, method: Method) -> list[float | None]:
    try:
        return list(fit.posteriors(method).probability.tolist())
    except NotComputable:
        return [None] * len(fit.stage.operational)


def probabilities_by_s0(fit: Fit) -> list[dict[str, float | None]]:
    """For each subtrial, the discrepancy probability at other values of equation (11)'s s0."""
    by_s0 = {s0: _probabilities(fit.with_s0(s0), Method.DISCREPANCY) for s0 in fit.protocol.model.sensitivity_s0}
    return [{f"{s0:g}": values[k] for s0, values in by_s0.items()} for k in range(len(fit.stage.operational))]


def probabilities_without_each(fit: Fit, ids: list[str]) -> list[dict[str, float | None]]:
    """For each subtrial, the deciding method's probability with each other subtrial left out in turn."""
    without: list[dict[str, float | None]] = [{} for _ in ids]
    if len(ids) == 1:  # A lone subtrial has no lender to leave out.
        return without
    for lender in range(len(ids)):
        probabilities = _probabilities(fit.without(lender), fit.protocol.model.method)
        for target, probability in zip(without[:lender] + without[lender + 1 :], probabilities, strict=True):
            target[ids[lender]] = probability
    return without
