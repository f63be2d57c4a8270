"""The tipping point: how unlike their arm the patients lost to withdrawal must be for a threshold to be crossed.

Outcomes that nobody saw add no information. So they move the subtrial's operational posterior as far as they would
move its estimate, its spread stays as it is, and the subtrials borrow again.
"""

from monitor.common.errors import NotComputable
from monitor.endpoints.kinds import kind_of
from monitor.endpoints.tipping import MissingOutcomes
from monitor.model.fit import Fit
from monitor.model.moved import moved
from monitor.model.sample import Sample
from monitor.protocol.rule import Thresholds
from monitor.protocol.vocabulary import Recommendation
from monitor.result_types.analysis import SubtrialResult, TippingPoint


def tipping_point(
    fit: Fit, position: int, own: Sample, result: SubtrialResult, lost: tuple[int, int]
) -> TippingPoint | None:
    """Of the fit's comparison at `position`, with patients `own`. `lost` counts treated patients, then controls."""
    protocol = fit.protocol
    threshold = _threshold_at_stake(result, result.thresholds)
    stopped = result.recommendation is Recommendation.STOPPED
    if stopped or threshold is None or result.probability is None or not sum(lost):
        return None
    above = result.probability > threshold

    def crosses(move: float) -> bool:
        probability = moved(fit, position, move).posteriors(protocol.model.method).probability[position]
        return bool(probability > threshold) != above

    # Push towards the threshold: against treatment from above it, and in its favour from below.
    favour = -1 if above else 1
    missing = MissingOutcomes(
        counts=lost,
        observed=(own.outcome[own.treated], own.outcome[~own.treated]),
        direction=favour * int(protocol.endpoint.sign),
        favour=favour,
        threshold=threshold,
        crosses=crosses,
    )
    try:
        return kind_of(protocol).statistics().tipping_point(missing)
    except NotComputable:
        return None


def _threshold_at_stake(result: SubtrialResult, thresholds: Thresholds) -> float | None:
    """An interim No-go rests on the No-go threshold; anything else on the Go threshold, if the look has one."""
    if result.recommendation is Recommendation.NO_GO and not thresholds.final:
        # Under spending the Go threshold can fall below it, and is then met first.
        return min(filter(None, (thresholds.no_go, thresholds.go)), default=None)
    return thresholds.go or thresholds.no_go
