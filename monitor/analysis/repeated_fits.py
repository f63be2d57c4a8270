"""Fitting many samples under one protocol, as simulation and prediction do, for no more than a verdict needs."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from monitor.analysis.fitting import fit_model
from monitor.endpoints.interface import CountedStatistics
from monitor.endpoints.kinds import kind_of
from monitor.model.arrays import Array
from monitor.model.fit import Fit
from monitor.model.sample import Sample
from monitor.protocol.comparisons import comparisons_of
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Method

_MOST_KEPT = 200_000  # fits, of about 600 bytes each
_Counts = tuple[int, int, float, float]  # a comparison's patients, events, offset and margin


class Estimates(NamedTuple):
    """Of the `evaluable` comparisons, in that order. `varied` is false where a Go is barred."""

    evaluable: list[int]
    probability: list[float]
    varied: list[bool]
    summarise: Callable[[], Array]

    @property
    def summary(self) -> Array:
        """A row each: the mean, and the ends of the 95% interval. Most looks end no subtrial, and never ask."""
        return self.summarise()


_NONE_EVALUABLE = Estimates([], [], [], lambda: np.empty((0, 3)))
# From a method to its estimates. Methods share the first stage.
ByMethod = Callable[[Method], Estimates]


class Fitter:
    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._statistics = kind_of(protocol).statistics()
        self._counted = isinstance(self._statistics, CountedStatistics)
        comparisons = comparisons_of(protocol)
        self._offsets = [comparison.offset for comparison in comparisons]
        self._margins = [comparison.margin for comparison in comparisons]
        self._fewest = protocol.decision.min_per_arm
        self._fit_counts = lru_cache(_MOST_KEPT)(self._fit_counts_anew)

    def fit(self, sample: Sample, rows: Array | None = None) -> ByMethod:
        """Of the chosen `rows` of the sample, or of them all."""
        if self._counted:
            if rows is None:
                return self._by_counts(sample.comparison, sample.outcome)
            return self._by_counts(sample.comparison[rows], sample.outcome[rows])
        data, fit = fit_model(self._protocol, sample if rows is None else sample.rows(rows))

        def estimates(method: Method) -> Estimates:
            if fit is None:
                return _NONE_EVALUABLE
            posteriors = fit.posteriors(method)
            probability = posteriors.probability.tolist()
            return Estimates(data.evaluable.tolist(), probability, data.varied.tolist(), lambda: posteriors.summary)

        return estimates

    def _by_counts(self, comparison: Array, outcome: Array) -> ByMethod:
        count = len(self._offsets)
        patients = np.bincount(comparison, minlength=count).tolist()
        events = np.bincount(comparison, weights=outcome, minlength=count).tolist()
        counts = list(zip(patients, map(int, events), self._offsets, self._margins, strict=True))
        # No method minds the order of subtrials. Sorted, their counts recur far oftener, and give the very same digits
        # whichever trial met them first.
        evaluable = [k for k in range(count) if patients[k] >= self._fewest]
        evaluable.sort(key=counts.__getitem__)
        in_order = tuple(map(counts.__getitem__, evaluable))

        def estimates(method: Method) -> Estimates:
            if not evaluable:
                return _NONE_EVALUABLE
            if method is Method.NONE:  # Each then stands alone, so each recurs alone.
                table = np.concatenate([self._fit_counts((one,), method) for one in in_order])
            else:
                table = self._fit_counts(in_order, method)
            return Estimates(evaluable, table[:, 0].tolist(), [True] * len(evaluable), lambda: table[:, 1:])

        return estimates

    def _fit_counts_anew(self, counts: tuple[_Counts, ...], method: Method) -> Array:
        """A row each: the probability, the mean, and the ends of the interval."""
        assert isinstance(self._statistics, CountedStatistics)
        patients, events, offsets, margins = zip(*counts, strict=True)
        stage = self._statistics.stage_from_counts(patients, events, offsets)
        posteriors = Fit(self._protocol, stage, np.array(margins)).posteriors(method)
        return np.concatenate((posteriors.probability[:, None], posteriors.summary), axis=1)
