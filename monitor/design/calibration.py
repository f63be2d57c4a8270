"""Go thresholds that hold an error rate in the worst of the null scenarios."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from monitor.common.errors import refusal
from monitor.common.phrasing import option
from monitor.design.batches import Job, Workers
from monitor.design.simulation import characterise, look_names, rate_error
from monitor.endpoints.kinds import kind_of
from monitor.model.arrays import Array
from monitor.protocol.comparisons import comparisons_of
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import ErrorRate, Method, Shape
from monitor.result_types.characteristics import Calibration, Characteristics, NullScenario, Power

FEWEST_WRONG_GOS = 10  # expected in the trials of one scenario; with fewer a rate cannot be told from its double
_DECIMALS = 6  # Probabilities are accurate to about here, so no threshold asks for more.
# Random streams: each stage has its own, so that none is judged on the trials that tuned it.
_PILOT = 1
_SEARCH = 2
_CONFIRM = 3
_POWER = 4
_NORMAL = NormalDist()

Scenario = tuple[float, ...]


@dataclass(frozen=True)
class Goal:
    alpha: float
    shape: Shape
    error: ErrorRate
    null: float
    target: float
    trials: int
    seed: int
    targets: tuple[float, ...] = ()  # by subtrial, where one hoped-for rate is a different benefit in each

    def targets_for(self, count: int) -> tuple[float, ...]:
        return self.targets or (self.target,) * count


def default_target(protocol: Protocol, null: float) -> float:
    """The benefit that a subtrial of average size would show above the margin four times in five, on its own.

    max(null, margin) + (z_0.975 + z_0.8) SE, the usual sample-size formula solved for the effect; the z's sum to 2.8.
    """
    mean_size = sum(protocol.sizes) / len(protocol.sizes)
    standard_error = kind_of(protocol).statistics().standard_error(mean_size)
    detectable = float(f"{2.8 * standard_error:.2g}")  # Two significant digits, since people read it.
    return max(null, *(one.margin for one in comparisons_of(protocol))) + detectable


def null_scenarios(protocol: Protocol, goal: Goal) -> list[Scenario]:
    """The global null, and mixed ones at the target and half-way to it: borrowing does its harm there.

    Each subtrial is null alone; then the smallest two, three and so on, which borrow most, are null together.
    Of scenarios that differ only by swapping subtrials of one size and rate, one is kept.
    """
    count = len(protocol.subtrials)
    targets = goal.targets_for(count)
    halfway = tuple(round((goal.null + target) / 2, 12) for target in targets)
    scenarios = [(goal.null,) * count]
    for benefits in (targets, halfway):
        for group in _null_groups(protocol):
            scenarios.append(tuple(goal.null if k in group else benefits[k] for k in range(count)))
    return list(dict.fromkeys(scenarios))


def _null_groups(protocol: Protocol) -> list[list[int]]:
    """The sets of subtrials that are null together in a mixed scenario."""
    profiles = [
        (
            subtrial.size,
            subtrial.per_month or 0,
            one.offset,
            one.margin,
            *(look.count_for(subtrial.id) or 0 for look in protocol.looks),
        )
        for subtrial, one in zip(protocol.subtrials, comparisons_of(protocol), strict=True)
    ]
    by_size = sorted(range(len(profiles)), key=profiles.__getitem__)
    alone = [[k] for k in by_size]
    together = [by_size[:count] for count in range(2, len(profiles))]
    # Backwards, so that the first of several like groups is the one that stays.
    distinct = {tuple(profiles[k] for k in group): group for group in reversed(alone + together)}
    return list(reversed(distinct.values()))


def with_thresholds(protocol: Protocol, go: Sequence[float], *, keep_no_go: bool = True) -> Protocol:
    """`go` has a threshold for each look that has one, the final look last."""
    interim = iter(go[:-1])
    looks = []
    for look in protocol.looks:
        new_go = next(interim) if look.go else look.go
        no_go = look.no_go if keep_no_go else None
        looks.append(look.model_copy(update={"go": new_go, "no_go": no_go}))
    decision = protocol.decision.model_copy(update={"go": go[-1]})
    return protocol.model_copy(update={"looks": tuple(looks), "decision": decision})


def calibrate_design(workers: Workers, protocol: Protocol, goal: Goal) -> Calibration:
    scenarios = null_scenarios(protocol, goal)
    method = protocol.model.method
    go, failed_fits = _Search(workers, protocol, goal, scenarios).thresholds()
    go_alone = go
    if method is not Method.NONE:
        go_alone, _ = _Search(workers, protocol.with_method(Method.NONE), goal, scenarios).thresholds()

    def fresh(design: Protocol, cases: list[Scenario], stream: int, task: str) -> list[Characteristics]:
        settings = {"trials": goal.trials, "seed": goal.seed, "stream": stream}
        return characterise(workers, design, cases, [design.model.method], null=goal.null, task=task, **settings)

    runs = fresh(with_thresholds(protocol, go, keep_no_go=False), scenarios, _CONFIRM, "Confirming on fresh seeds")
    rates = [_wrong_go(run, goal) for run in runs]
    working = [goal.targets_for(len(protocol.subtrials))]
    (powered,) = fresh(with_thresholds(protocol, go), working, _POWER, "Power")
    (alone,) = fresh(with_thresholds(protocol.with_method(Method.NONE), go_alone), working, _POWER, "Power alone")
    # Both the search and its confirmation have Monte Carlo error.
    allowance = 3 * math.sqrt(2) * rate_error(goal.alpha, goal.trials)
    return Calibration(
        **vars(goal),
        go=go,
        z=tuple(map(_NORMAL.inv_cdf, go)),
        looks=tuple(look_names(protocol)[index] for index in _looks_with_go(protocol)),
        confirmed=max(rates) <= goal.alpha + allowance,
        worst_wrong_go=max(rates),
        worst_wrong_go_error=rate_error(max(rates), goal.trials),
        failed_fits=failed_fits + sum(run.failed_fits for run in (*runs, powered)),
        scenarios=tuple(
            NullScenario(scenario, rate, rate_error(rate, goal.trials))
            for scenario, rate in zip(scenarios, rates, strict=True)
        ),
        power=tuple(
            Power(one.id, one.go, one.go_error, other.go, other.go_error)
            for one, other in zip(powered.subtrials, alone.subtrials, strict=True)
        ),
        go_without_borrowing=go_alone,
        warnings=tuple(_doubts(with_thresholds(protocol, go), goal)),
    )


def _doubts(design: Protocol, goal: Goal) -> Iterator[str]:
    if design.decision.go < 0.5 and goal.null < design.decision.margin:
        yield (
            f"These thresholds give a Go to a benefit that is probably below the margin, because only a benefit of "
            f"{goal.null:g} or less counted as wrong. "
            f"To guard the margin, give {option('null')} {design.decision.margin:g}."
        )
    for number, look in enumerate(design.looks, 1):
        if look.go and look.no_go and look.no_go >= look.go:
            yield (
                f"looks[{number}].no_go is not below the new Go threshold, {look.go}. "
                f"Lower it, or raise {option('null')}."
            )
        if look.go and look.every and goal.shape is Shape.OBRIEN_FLEMING:
            yield (
                f"Every repeat of looks[{number}] has the strict threshold of its first date. For thresholds that "
                f"ease, list the looks one by one; or use {option('shape')} pocock."
            )


def _looks_with_go(protocol: Protocol) -> list[int]:
    return [*(index for index, look in enumerate(protocol.looks) if look.go), len(protocol.looks)]


def _wrong_go(run: Characteristics, goal: Goal) -> float:
    """P(a Go in any null subtrial) for the family's rate; otherwise the largest P(Go) of a null subtrial."""
    if goal.error is ErrorRate.FAMILY:
        return run.any_wrong_go
    return max(subtrial.go for subtrial in run.subtrials if subtrial.effect <= goal.null)


def _boundary_shape(shape: Shape, analysed: Array, held: Array) -> Array:
    """Each look's z threshold as a multiple of the final one's, from the patients analysed and the times it was held.

    With t the share of the final look's patients: 1 / sqrt(t) (O'Brien and Fleming 1979, Biometrics 35:549), or
    1 throughout (Pocock 1977, Biometrika 64:191).
    """
    if shape is not Shape.OBRIEN_FLEMING:
        return np.ones(len(analysed))
    mean_analysed = analysed / np.maximum(held, 1)
    # Over the subtrials that have the look. One that was never held has none, and so counts as the final look does.
    at_final = np.where(held > 0, mean_analysed[-1], 0).sum(axis=1)
    information = np.maximum(mean_analysed.sum(axis=1), 1) / np.maximum(at_final, 1)
    return np.asarray(information**-0.5)


class _Search:
    """No-go rules are off throughout, since they do not bind.

    Null subtrials run to the end, so one simulation shows whether they would cross any threshold. The others stop
    on a Go, which changes what they lend; a pilot run says about where those thresholds will be.
    """

    def __init__(self, workers: Workers, protocol: Protocol, goal: Goal, scenarios: list[Scenario]) -> None:
        self._workers = workers
        self._protocol = protocol
        self._goal = goal
        self._scenarios = scenarios
        self._tested = _looks_with_go(protocol)

    def thresholds(self) -> tuple[tuple[float, ...], int]:
        """With the number of failed fits, each of which was counted as a wrong Go."""
        go = (self._protocol.decision.go,) * len(self._tested)
        if len(self._tested) > 1 and len(self._scenarios) > 1:
            pilot_trials = min(self._goal.trials, round(4 * FEWEST_WRONG_GOS / self._goal.alpha))
            go, _ = self._pass(go, _PILOT, pilot_trials)
        return self._pass(go, _SEARCH, self._goal.trials)

    def _pass(self, go: tuple[float, ...], stream: int, trials: int) -> tuple[tuple[float, ...], int]:
        goal = self._goal
        design = with_thresholds(self._protocol, go, keep_no_go=False)
        nulls = [np.array(scenario) <= goal.null for scenario in self._scenarios]
        jobs = []
        for scenario, null in zip(self._scenarios, nulls, strict=True):
            # The pilot has no thresholds worth following yet, so in it nothing stops.
            followed = tuple(~null & (stream != _PILOT))
            jobs.append(Job(design, scenario, (design.model.method,), followed, goal.seed, stream, range(trials)))
        batches: list[list[Array]] = [[] for _ in jobs]
        analysed = np.zeros((len(self._tested), len(design.subtrials)))
        held = np.zeros_like(analysed)
        failed_fits = 0
        task = f"{'Pilot' if stream == _PILOT else 'Search'} ({design.model.method})"
        for index, (courses,) in self._workers.run(task, jobs):
            highest = courses.highest[:, self._tested][:, :, nulls[index]]
            highest[courses.failed_fits > 0] = 1.0
            if goal.error is ErrorRate.FAMILY:
                highest = highest.max(axis=2, keepdims=True)
            batches[index].append(highest)
            failed_fits += int(courses.failed_fits.sum())
            if index == 0:  # Under the global null nothing stops, so this is the plan as written.
                analysed += np.nansum(courses.analysed[:, self._tested], axis=0)
                held += (courses.analysed[:, self._tested] >= 0).sum(axis=0)
        shape = _boundary_shape(goal.shape, analysed, held)
        return self._lowest_safe([np.concatenate(parts) for parts in batches], shape), failed_fits

    def _lowest_safe(self, paths: list[Array], shape: Array) -> tuple[float, ...]:
        """Thresholds Phi(level * shape), at the lowest level that holds alpha in every scenario, by bisection.

        `paths` has an array for each scenario: the highest probabilities by trial, look and null subtrial.
        """

        def boundary(level: float) -> Array:
            # Below zero the shape would make the earliest look the most lenient, so there the boundary is level.
            steps = np.ceil([_NORMAL.cdf(max(level, level * factor)) * 10**_DECIMALS for factor in shape])
            return np.asarray(np.clip(steps, 1, 10**_DECIMALS - 1) / 10**_DECIMALS)

        def holds(level: float) -> bool:
            go = boundary(level)[:, None]
            return all((path > go).any(axis=1).mean(axis=0).max() <= self._goal.alpha for path in paths)

        low = -6.0
        high = 6.0
        if not holds(high):
            message = (
                f"no threshold holds it. Check that {option('null')} is not above the margin, "
                "and that the fits succeed."
            )
            raise refusal(option("alpha"), message)
        for _ in range(30):
            middle = (low + high) / 2
            if holds(middle):
                high = middle
            else:
                low = middle
        return tuple(boundary(high).tolist())
