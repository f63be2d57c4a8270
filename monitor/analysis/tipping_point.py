"""The tipping point: outcomes lost to withdrawal are filled in, ever further from their arm's, and refitted."""

import numpy as np

from monitor.analysis.fitting import fit_model
from monitor.common.errors import NotComputable
from monitor.endpoints.kinds import kind_of
from monitor.endpoints.tipping import MissingOutcomes
from monitor.model.arrays import Array
from monitor.model.sample import Sample
from monitor.protocol.plan import Protocol
from monitor.protocol.rule import Thresholds
from monitor.protocol.vocabulary import Recommendation
from monitor.result_types.analysis import SubtrialResult, TippingPoint


def tipping_point(
    protocol: Protocol,
    sample: Sample,
    position: int,
    result: SubtrialResult,
    lost: tuple[int, int],
) -> TippingPoint | None:
    """Of the comparison at `position`. `lost` counts its treated patients, then its controls."""
    threshold = _threshold_at_stake(result, result.thresholds)
    stopped = result.recommendation is Recommendation.STOPPED
    if stopped or threshold is None or result.probability is None or not sum(lost):
        return None
    above = result.probability > threshold
    arms = [sample.rows((sample.comparison == position) & (sample.treated == treated)) for treated in (True, False)]
    # With no controls there are none to fill in, so any means will do for them.
    arms = [arm if arm.outcome.size else arms[0] for arm in arms]
    # The lost patients take their arm's mean covariates.
    mean_covariates = [np.ma.masked_invalid(arm.covariates).mean(axis=0).filled(np.nan) for arm in arms]
    covariates = np.repeat(mean_covariates, lost, axis=0)

    def crosses(outcomes: Array) -> bool:
        filled = Sample(np.full(outcomes.size, position), np.repeat([True, False], lost), outcomes, covariates)
        return (_probability(protocol, Sample.joined([sample, filled]), position) > threshold) != above

    # Push towards the threshold: against treatment from above it, and in its favour from below.
    favour = -1 if above else 1
    missing = MissingOutcomes(
        counts=lost,
        means=np.array([arm.outcome.mean() for arm in arms]),
        directions=np.array([1, -1]) * favour * protocol.endpoint.sign,
        favour=favour,
        residual_sd=result.residual_sd,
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
        return thresholds.no_go
    return thresholds.go or thresholds.no_go


def _probability(protocol: Protocol, sample: Sample, position: int) -> float:
    data, fit = fit_model(protocol, sample)
    assert fit is not None  # More patients cannot make a comparison less evaluable.
    probabilities = fit.posteriors(protocol.model.method).probability
    return float(probabilities[data.evaluable.tolist().index(position)])
