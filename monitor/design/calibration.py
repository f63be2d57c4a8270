"""Go thresholds that hold an error rate, and the evidence on what they do, all from fresh seeds."""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist

from monitor.common.phrasing import option
from monitor.common.proportions import rate_error
from monitor.design.batches import Workers
from monitor.design.boundaries import looks_with_go, with_limits, without_no_go
from monitor.design.goal import Goal, Stream
from monitor.design.power import one_half_and_all, when_working
from monitor.design.scenarios import NullScenarios, Scenario
from monitor.design.search import Search, Tuned
from monitor.design.simulation import characterise, look_names
from monitor.endpoints.kinds import kind_of
from monitor.protocol.comparisons import comparisons_of
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Control, ErrorRate, Method, Shape
from monitor.result_types.characteristics import Calibration, NullScenario, Power, WorkingPower


def calibrate_design(workers: Workers, protocol: Protocol, goal: Goal) -> Calibration:
    search = Search(workers, protocol, goal)
    return with_evidence(workers, protocol, goal, search, search.tune())


def with_evidence(workers: Workers, protocol: Protocol, goal: Goal, search: Search, tuned: Tuned) -> Calibration:
    design = with_limits(protocol, tuned.limits)
    searched = len(search.tried)
    fresh = _FreshSeeds(workers, design, goal, search)
    scenarios = list(dict.fromkeys([search.space.global_nulls()[0], *tuned.held, *tuned.worst]))
    rates = dict(zip(scenarios, fresh.wrong_gos(scenarios, goal.trials), strict=True))
    coverage = min(fresh.coverages, default=None)
    worst = max(scenarios, key=lambda one: rates[one].wrong_go)
    promised = scenarios if goal.control is Control.WORST else tuned.held
    # Both the search and its confirmation have Monte Carlo error.
    allowance = 3 * math.sqrt(2) * rate_error(goal.alpha, goal.trials)
    at_margin = fresh.at_margin(worst) or rates[worst]
    stress = fresh.stressed(worst)

    alone = design
    go = go_alone = search.boundary.thresholds(tuned.limits)
    if search.space.borrows:
        search_alone = Search(workers, protocol.with_method(Method.NONE), goal)
        limits = search_alone.tune().limits
        alone = with_limits(protocol.with_method(Method.NONE), limits)
        go_alone = search.boundary.thresholds(limits)
    powers = tuple(fresh.power(working, alone) for working in one_half_and_all(len(protocol.ids)))

    spends = protocol.decision.spending is not None
    looks = [
        index for index, held in zip(looks_with_go(protocol), search.boundary.held, strict=True) if held or not spends
    ]
    return Calibration(
        alpha=goal.alpha,
        shape=goal.shape,
        error=goal.error,
        control=goal.control,
        null=goal.null,
        max_benefit=goal.max_benefit,
        target=min(goal.targets),
        targets=goal.targets if len(set(goal.targets)) > 1 else (),
        covered=goal.covered,
        trials=goal.trials,
        side_trials=goal.side_trials,
        seed=goal.seed,
        go=go,
        z=tuple(map(NormalDist().inv_cdf, go)),
        looks=tuple(look_names(protocol)[index] for index in looks),
        nominal_alpha=design.decision.nominal_alpha if spends else None,
        confirmed=all(rates[one].wrong_go <= goal.alpha + allowance for one in promised),
        worst_wrong_go=rates[worst].wrong_go,
        worst_wrong_go_error=rates[worst].wrong_go_error,
        still_rising=tuned.still_rising,
        searched=searched,
        failed_fits=search.failed_fits + fresh.failed_fits,
        scenarios=tuple(rates.values()),
        go_at_margin=at_margin.wrong_go,
        go_at_margin_error=at_margin.wrong_go_error,
        stress=stress,
        coverage=coverage,
        power=powers[-1].power,
        power_by_working=powers,
        secondary_targets=dict(zip((one.id for one in protocol.required), goal.secondary_targets, strict=True)),
        go_without_borrowing=go_alone,
        warnings=(*_doubts(design, goal, dict(zip(looks, go, strict=True))), *_unsimulated(protocol, search)),
    )


class _FreshSeeds:
    """The calibrated design, on trials that nothing was tuned to."""

    def __init__(self, workers: Workers, design: Protocol, goal: Goal, search: Search) -> None:
        self._workers = workers
        self._design = design
        self._goal = goal
        self._search = search
        self.failed_fits = 0
        self.coverages: list[float] = []

    def wrong_gos(self, scenarios: Sequence[Scenario], trials: int, floors: Sequence[float] = ()) -> list[NullScenario]:
        """P(a Go in any null subtrial) for the family's rate; otherwise the largest of any one subtrial."""
        goal = self._goal
        runs = characterise(
            self._workers,
            without_no_go(self._design),
            [one.benefits for one in scenarios],
            [self._design.model.method],
            assumed=[one.assumed for one in scenarios],
            null=floors or goal.null,
            trials=trials,
            seed=goal.seed,
            stream=Stream.CONFIRM,
            task="Confirming on fresh seeds",
        )
        found = []
        for scenario, run in zip(scenarios, runs, strict=True):
            rate = run.any_wrong_go
            if goal.error is ErrorRate.SUBTRIAL:
                rate = max(run.wrong_go.values())
            found.append(NullScenario(scenario.benefits, rate, rate_error(rate, trials), scenario.assumed))
            self.failed_fits += run.failed_fits
            self.coverages += [one.coverage for one in run.subtrials if one.coverage is not None]
        return found

    def at_margin(self, worst: Scenario) -> NullScenario | None:
        """The worst rate of Gos in subtrials whose benefit is their margin; None where that is the null."""
        margins = [one.margin for one in comparisons_of(self._design)]
        if all(margin == self._goal.null for margin in margins):
            return None
        return self._worst_at(margins, worst.assumed)

    def stressed(self, worst: Scenario) -> tuple[NullScenario, ...]:
        assumption = kind_of(self._design).assumption()
        floors = [self._goal.null] * len(self._goal.targets)
        values = (assumption.halved, assumption.doubled) if assumption else ()
        # To save time the same subtrials stay null, unless that would leave no mixed scenario to try.
        nulls = None if all(worst.nulls) and self._search.space.borrows else worst.nulls
        return tuple(self._worst_at(floors, value, nulls) for value in values)

    def _worst_at(
        self, floors: Sequence[float], assumed: float | None, nulls: tuple[bool, ...] | None = None
    ) -> NullScenario:
        """Where the other subtrials do most harm has to be looked for again."""
        goal = self._goal
        space = NullScenarios(self._design, floors, goal.max_benefit - goal.null, [assumed] if assumed else [])
        scenario = self._search.worst_of(space.grid(nulls))
        return self.wrong_gos([scenario], goal.side_trials, floors)[0]

    def power(self, working: int, alone: Protocol) -> WorkingPower:
        goal = self._goal
        trials = goal.trials if working == len(alone.ids) else goal.side_trials
        own, failed_fits = when_working(self._workers, self._design, goal, working, trials)
        self.failed_fits += failed_fits
        others = own if alone is self._design else when_working(self._workers, alone, goal, working, trials)[0]
        pairs = zip(own, others, strict=True)
        return WorkingPower(
            working,
            tuple(Power(one.id, one.go, one.go_error, other.go, other.go_error, one.dose) for one, other in pairs),
        )


def _doubts(design: Protocol, goal: Goal, go_by_look: dict[int, float]) -> Iterator[str]:
    for index, look in enumerate(design.looks):
        go = go_by_look.get(index)
        if go and look.no_go and look.no_go >= go:
            yield (
                f"looks[{index + 1}].no_go is not below the new Go threshold, {go:.6g}. "
                f"Lower it, or raise {option('null')}."
            )
        if look.go and look.every and goal.shape is Shape.OBRIEN_FLEMING:
            yield (
                f"Every repeat of looks[{index + 1}] has the strict threshold of its first date. For thresholds that "
                "ease, set decision.spending."
            )


def _unsimulated(protocol: Protocol, search: Search) -> Iterator[str]:
    """Spending allows for a look whenever it comes; a fixed threshold does not."""
    for index, held in zip(looks_with_go(protocol)[:-1], search.boundary.held, strict=False):
        if not held and not protocol.decision.spending:
            yield (
                f"looks[{index + 1}] never came in simulation, so it was given the final look's threshold. If it does "
                "come, a wrong Go is likelier than stated. Remove its go, or set decision.spending."
            )
