"""The tipping point: outcomes lost to withdrawal are filled in, ever further from their arm's, and refitted."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import ndtri

from monitor.model.compiled import Array
from monitor.model.fit import fit_model
from monitor.model.sample import Sample
from monitor.protocol.errors import NotComputable
from monitor.protocol.plan import Protocol
from monitor.protocol.results import PLAUSIBLE_SHIFT, SubtrialResult, TippingPoint
from monitor.protocol.rule import Thresholds
from monitor.protocol.vocabulary import Recommendation

_SCAN_STEPS, _HALVINGS = 10, 9


def tipping_point(
    protocol: Protocol, sample: Sample, result: SubtrialResult, lost: tuple[int, int], thresholds: Thresholds
) -> TippingPoint | None:
    """`lost` counts the subtrial's treated patients, then its controls."""
    interim_no_go = result.recommendation is Recommendation.NO_GO and not thresholds.final
    threshold = thresholds.no_go if interim_no_go else thresholds.go or thresholds.no_go
    stopped = result.recommendation is Recommendation.STOPPED
    if stopped or threshold is None or result.probability is None or not sum(lost):
        return None
    search = _Search(protocol, sample, protocol.ids.index(result.id), lost, threshold, result.probability > threshold)
    try:
        if protocol.endpoint.binary:
            return TippingPoint(*lost, threshold, events=search.events())
        return TippingPoint(*lost, threshold, shift=search.shift(result.residual_sd or protocol.endpoint.planning_sd))
    except NotComputable:
        return None


class _Search:
    """Pairs are (treated, controls). The lost patients take their arm's mean covariates."""

    def __init__(
        self, protocol: Protocol, sample: Sample, k: int, lost: tuple[int, int], threshold: float, above: bool
    ) -> None:
        self._protocol, self._sample, self._k, self._lost = protocol, sample, k, lost
        self._threshold, self._above = threshold, above
        arms = [sample.rows((sample.subtrial == k) & (sample.treated == treated)) for treated in (True, False)]
        self._means = np.array([arm.outcome.mean() for arm in arms])
        covariates = [np.ma.masked_invalid(arm.covariates).mean(axis=0).filled(np.nan) for arm in arms]
        self._covariates = np.repeat(covariates, lost, axis=0)
        self._favour = -1 if above else 1
        self._directions = np.array([1, -1]) * self._favour * protocol.endpoint.sign

    def shift(self, residual_sd: float) -> float | None:
        furthest = PLAUSIBLE_SHIFT * self._protocol.endpoint.planning_sd
        # Identical outcomes would shrink the residual SD, and flatter a Go.
        spread = residual_sd * np.concatenate([_standard_scores(count) for count in self._lost])

        def tips(way: float) -> bool:
            return self._crosses(np.repeat(self._means + self._directions * way * furthest, self._lost) + spread)

        way = _first_crossing(tips)
        return None if way is None else self._favour * way * furthest + 0.0

    def events(self) -> tuple[int, int] | None:
        def counts(way: float) -> tuple[int, int]:
            treated, controls = np.rint(self._lost * (self._means + way * ((self._directions > 0) - self._means)))
            return int(treated), int(controls)

        @cache
        def tips(events: tuple[int, int]) -> bool:
            outcomes = [np.arange(lost) < count for lost, count in zip(self._lost, events, strict=True)]
            return self._crosses(np.concatenate(outcomes).astype(float))

        way = _first_crossing(lambda way: tips(counts(way)))
        return None if way is None else counts(way)

    def _crosses(self, outcomes: Array) -> bool:
        filled = Sample(
            np.full(outcomes.size, self._k), np.repeat([True, False], self._lost), outcomes, self._covariates
        )
        data, fit = fit_model(self._protocol, Sample.joined([self._sample, filled]))
        assert fit is not None
        probabilities = fit.posteriors(self._protocol.model.method).probability
        return bool(probabilities[data.evaluable.tolist().index(self._k)] > self._threshold) != self._above


def _standard_scores(count: int) -> Array:
    """Normal scores with mean 0 and, if there are several, SD 1."""
    scores = ndtri((np.arange(count) + 0.5) / max(count, 1))
    return np.asarray(scores / scores.std() if count > 1 else scores)


def _first_crossing(tips: Callable[[float], bool]) -> float | None:
    """From 0 to 1. Borrowing and a growing SD can make the probability turn back, so it scans before it bisects."""
    step = next((step for step in range(_SCAN_STEPS + 1) if tips(step / _SCAN_STEPS)), None)
    if not step:
        return step
    holds, tipped = (step - 1) / _SCAN_STEPS, step / _SCAN_STEPS
    for _ in range(_HALVINGS):
        middle = (holds + tipped) / 2
        holds, tipped = (holds, middle) if tips(middle) else (middle, tipped)
    return tipped
