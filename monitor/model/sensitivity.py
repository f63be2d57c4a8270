"""How far a probability depends on s0, on any one lender, and on the outcomes that withdrawals left unknown."""

import numpy as np

from monitor.model.fit import Fit
from monitor.protocol.errors import NotComputable
from monitor.protocol.results import PLAUSIBLE_SHIFT, SubtrialResult, TippingPoint
from monitor.protocol.rule import Thresholds
from monitor.protocol.vocabulary import Method, Recommendation


def _probabilities(fit: Fit, method: Method) -> list[float | None]:
    try:
        return list(fit.posteriors(method).probability.tolist())
    except NotComputable:
        return [None] * len(fit.stage.operational)


def probabilities_by_s0(fit: Fit) -> list[dict[str, float | None]]:
    by_s0 = {s0: _probabilities(fit.with_s0(s0), Method.DISCREPANCY) for s0 in fit.protocol.model.sensitivity_s0}
    return [{f"{s0:g}": values[k] for s0, values in by_s0.items()} for k in range(len(fit.stage.operational))]


def probabilities_without_each(fit: Fit, ids: list[str]) -> list[dict[str, float | None]]:
    """For each subtrial, the deciding method's probability with each other subtrial left out in turn."""
    without: list[dict[str, float | None]] = [{} for _ in ids]
    for lender in range(len(ids) if len(ids) > 1 else 0):
        probabilities = _probabilities(fit.without(lender), fit.protocol.model.method)
        for target, probability in zip(without[:lender] + without[lender + 1 :], probabilities, strict=True):
            target[ids[lender]] = probability
    return without


def tipping_point(
    fit: Fit, position: int, result: SubtrialResult, lost_treated: int, lost_controls: int, thresholds: Thresholds
) -> TippingPoint | None:
    """Delta adjustment: lost treated patients do `shift` better than their arm, and lost controls that much worse."""
    interim_no_go = result.recommendation is Recommendation.NO_GO and not thresholds.final
    threshold = thresholds.no_go if interim_no_go else thresholds.go or thresholds.no_go
    stopped = result.recommendation is Recommendation.STOPPED
    if stopped or threshold is None or result.probability is None or not lost_treated + lost_controls:
        return None
    endpoint, above = fit.protocol.endpoint, result.probability > threshold
    leverage = lost_treated / (lost_treated + result.n_treatment) + lost_controls / (lost_controls + result.n_control)

    def tips(shift: float) -> bool:
        moved = fit.shifted(position, endpoint.sign * leverage * shift)
        return bool(moved.posteriors(fit.protocol.model.method).probability[position] > threshold) != above

    # Borrowing can make the probability dip and recover, so scan outwards for the first crossing before bisecting.
    shifts = np.linspace(0, -1 if above else 1, 26) * PLAUSIBLE_SHIFT * endpoint.planning_sd
    try:
        step = next((step for step in range(1, len(shifts)) if tips(shifts[step])), None)
        if step is None:
            return TippingPoint(lost_treated, lost_controls, threshold, None)
        holds, tipped = shifts[step - 1 : step + 1]
        for _ in range(12):
            middle = (holds + tipped) / 2
            holds, tipped = (holds, middle) if tips(middle) else (middle, tipped)
    except NotComputable:
        return None
    return TippingPoint(lost_treated, lost_controls, threshold, float(tipped))
