"""The rest of a time-to-event trial: further follow-up, further patients, and the day on which it ends."""

import math
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from monitor.endpoints.completion import TrialSoFar
from monitor.endpoints.time_to_event.cox import Slopes
from monitor.model.arrays import Array
from monitor.model.sample import Sample
from monitor.protocol.plan import Protocol
from monitor.records.pace import pace_if_it_fills
from monitor.records.patients import Patient

_EVENTS_A_PIECE = 10
_MOST_PIECES = 6


class Baseline:
    """A comparison's baseline hazard, constant between quantiles of its event times. The last piece has no end.

    Given the coefficients, a piece with d events has the hazard Gamma(d, sum of time at risk * exp(predictor)): the
    posterior under a flat prior on its logarithm (Ibrahim, Chen and Sinha 2001, Bayesian Survival Analysis, 3.1).
    """

    def __init__(self, time: Array, event: Array) -> None:
        event_times = time[event > 0]
        pieces = int(np.clip(event_times.size // _EVENTS_A_PIECE, 1, _MOST_PIECES))
        cuts = np.unique(np.quantile(event_times, np.arange(1, pieces) / pieces, method="lower"))
        self._starts = np.append(0.0, cuts[(cuts > 0) & (cuts < event_times.max())])
        self._widths = np.append(np.diff(self._starts), np.inf)
        self._events = np.bincount(np.searchsorted(self._starts[1:], event_times), minlength=self._starts.size)
        self._at_risk = self._time_in_pieces(time)

    def _time_in_pieces(self, time: Array) -> Array:
        return np.asarray(np.clip(time[:, None] - self._starts, 0, self._widths))

    def draw_hazards(self, risks: Array, rng: np.random.Generator) -> Array:
        return np.asarray(rng.gamma(self._events) / np.maximum(risks @ self._at_risk, 1e-12))

    def draw_times(self, hazards: Array, risks: Array, survived: Array, rng: np.random.Generator) -> Array:
        """H(T) = H(survived) + Exponential(1) / risk, where H is the cumulative hazard."""
        reached = self._time_in_pieces(survived) @ hazards + rng.standard_exponential(risks.size) / risks
        at_starts = np.append(0.0, np.cumsum(hazards[:-1] * self._widths[:-1]))
        piece = np.searchsorted(at_starts, reached, side="right") - 1
        return np.asarray(self._starts[piece] + (reached - at_starts[piece]) / hazards[piece])


class _Subtrial(NamedTuple):
    """Its analysed patients, then those to come. `entered` counts from today, in the endpoint's unit."""

    known: Sample
    rows: Array | None  # of the working data, where it is evaluable
    followed: Array
    to_come: Array
    entered: Array


class Continuation:
    """Open subtrials fill at their recent pace, and are followed until the final look. Closed ones stay as they are."""

    def __init__(self, protocol: Protocol, so_far: TrialSoFar) -> None:
        self._protocol = protocol
        self._so_far = so_far
        data = so_far.data
        places = range(len(data.evaluable))
        self._slopes = [Slopes(protocol, data.block(place), data.times(place)) for place in places]
        self._baselines = [Baseline(data.times(place), data.block(place)[:, -1]) for place in places]
        analysed = [patient for patient in so_far.patients if patient.analysed]  # the sample's rows
        self._today = so_far.today or max((one.outcome_on for one in analysed if one.outcome_on), default=date.max)
        is_closed = np.array([name in so_far.closed for name in protocol.ids])
        self._closed = so_far.sample.rows(is_closed[so_far.sample.comparison])
        self._open = {k: self._subtrial(k, analysed) for k in np.flatnonzero(~is_closed).tolist()}

    def _subtrial(self, k: int, analysed: list[Patient]) -> _Subtrial:
        so_far = self._so_far
        plan = self._protocol.subtrials[k]
        unit = self._protocol.endpoint.days_per_unit
        in_sample = np.flatnonzero(so_far.sample.comparison == k)
        rows = None
        if k in so_far.data.evaluable:
            rows = np.flatnonzero(so_far.sample.comparison[so_far.data.rows] == k)
            in_sample = so_far.data.rows[rows]
        own = [analysed[row] for row in in_sample]
        entered = [((one.outcome_on or self._today) - self._today).days / unit - (one.follow_up or 0) for one in own]
        enrolled = [one for one in so_far.patients if one.enrolled and one.subtrial == plan.id]
        awaited = (one for one in enrolled if not (one.analysed or one.lost))
        entered += [((one.enrolled_on or self._today) - self._today).days / unit for one in awaited]
        days = [one.enrolled_on for one in enrolled if one.enrolled_on]
        pace = pace_if_it_fills(plan, days, self._today) or math.inf
        entered += [place / pace / unit for place in range(1, plan.size - len(enrolled) + 1)]
        followed = np.array([one.followed for one in own], dtype=bool)
        to_come = so_far.to_come.get(k, np.empty(0, bool))
        return _Subtrial(so_far.sample.rows(in_sample), rows, followed, to_come, np.array(entered))

    def draw(self, effects: Array, rng: np.random.Generator) -> Sample:
        futures = {k: self._followed_to_the_end(k, effects, rng) for k in self._open}
        ends = {k: self._end_of(k, future) for k, future in futures.items()}
        if self._protocol.decision.final == "together":
            ends = dict.fromkeys(ends, max(ends.values()))
        parts = [future.as_known(self._open[k].entered, ends[k]) for k, future in futures.items()]
        return Sample.joined([self._closed, *parts])

    def _followed_to_the_end(self, k: int, effects: Array, rng: np.random.Generator) -> Sample:
        so_far = self._so_far
        data = so_far.data
        own = self._open[k]
        like = so_far.like(k, rng)
        coefficients = np.append(self._slopes[like].draw(effects[like], rng), effects[like])
        baseline = self._baselines[like]
        hazards = baseline.draw_hazards(np.exp(data.block(like)[:, 1:-1] @ coefficients), rng)

        new_rows = so_far.rows_like(like, own.to_come.size, rng)
        zeros = np.zeros(new_rows.size)
        covariates = so_far.sample.covariates[data.rows[new_rows]]
        new = Sample(np.full(zeros.size, k), rng.permutation(own.to_come), zeros, covariates, time=zeros)
        everyone = Sample.joined([own.known, new])
        assert everyone.time is not None
        known_rows = so_far.rows_like(like, own.followed.size, rng) if own.rows is None else own.rows
        predictors = np.column_stack((data.table[np.append(known_rows, new_rows), 1:-2], everyone.treated))
        event_times = baseline.draw_times(hazards, np.exp(predictors @ coefficients), everyone.time, rng)
        limits = np.full(event_times.size, self._protocol.endpoint.max_follow_up or np.inf)
        if so_far.dropout:
            odds = so_far.dropout / (1 - so_far.dropout)
            limits = np.minimum(limits, baseline.draw_times(hazards, np.full(limits.size, odds), everyone.time, rng))
        going_on = np.append(own.followed, np.ones(zeros.size, bool))
        return replace(
            everyone,
            outcome=np.where(going_on, event_times <= limits, everyone.outcome),
            time=np.where(going_on, np.minimum(event_times, limits), everyone.time),
        )

    def _end_of(self, k: int, future: Sample) -> float:
        """When it has its planned events, or nobody is left to follow; but not before today."""
        assert future.time is not None
        settled = self._open[k].entered + future.time
        events = np.sort(settled[future.outcome > 0])
        planned = self._protocol.subtrials[k].events
        return max(0.0, float(events[planned - 1] if planned and events.size >= planned else settled.max()))
