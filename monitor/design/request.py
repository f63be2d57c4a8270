"""From what a user asks of a calibration to a goal, or to a refusal that says what to change."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from monitor.common.errors import Problem, refusal, refuse_any
from monitor.common.labels import counted
from monitor.common.phrasing import option
from monitor.design.goal import FEWEST_WRONG_GOS, Goal, default_target
from monitor.design.population import missing_assumptions
from monitor.design.rates import benefits_at
from monitor.design.secondary_effects import in_scenario, unusable
from monitor.design.simulation import run_problems
from monitor.endpoints.kinds import kind_of
from monitor.protocol.comparisons import comparison_names
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Control, ErrorRate, Shape, chosen

_ASSUMPTION_RANGES = {
    "control_median": (1e-12, 1e12, "a time above 0"),
    "sd": (1e-12, 1e12, "an SD above 0"),
    "control_rate": (0, 1, "a rate above 0 and below 1"),
}


@dataclass(frozen=True, kw_only=True)
class Request:
    alpha: float
    shape: str
    error: str
    control: str
    null: float | None
    max_benefit: float | None
    target: float | None
    target_rate: float | None
    scenarios: Sequence[Sequence[float]]
    sds: Sequence[float]
    control_rates: Sequence[float]
    control_medians: Sequence[float]
    trials: int
    seed: int
    secondary_targets: Mapping[str, float]


def goal_for(plan: Protocol, asked: Request) -> Goal:
    null = plan.null if asked.null is None else asked.null
    numbers = {
        option("null"): [null],
        option("target"): [asked.target or 0],
        option("max_benefit"): [asked.max_benefit or 0],
        option("scenario"): [benefit for scenario in asked.scenarios for benefit in scenario],
    }
    refuse_any(run_problems(asked.trials, asked.seed, numbers))
    targets = _targets(plan, asked, null)
    refuse_any([*_unattainable(asked), *_unusable_scenarios(plan, asked.scenarios, null)])
    refuse_any(missing_assumptions(plan))
    given = {name: [target] for name, target in asked.secondary_targets.items()}
    refuse_any(unusable(plan, given, option("secondary_target")))
    covered = _covered(
        plan, {"sd": asked.sds, "control_rate": asked.control_rates, "control_median": asked.control_medians}
    )
    max_benefit = asked.max_benefit
    if max_benefit is None:
        max_benefit = round(null + kind_of(plan).search_span(covered), 12)
    if max_benefit <= null:
        advice = "Give the largest benefit that is credible in any subtrial."
        raise refusal(option("max_benefit"), f"{max_benefit:g} is not above {option('null')}, {null:g}. {advice}")
    shape = chosen(Shape, asked.shape, option("shape"))
    return Goal(
        alpha=asked.alpha,
        # The default cannot be told from a choice, so it does not overrule the protocol's own function.
        shape=Shape.POCOCK if plan.decision.spending is Shape.POCOCK else shape,
        error=chosen(ErrorRate, asked.error, option("error")),
        control=chosen(Control, asked.control, option("control")),
        null=null,
        max_benefit=max_benefit,
        targets=targets,
        trials=asked.trials,
        seed=asked.seed,
        covered=covered,
        secondary_targets=tuple(own[0] for own in in_scenario(plan, [min(targets)], given)),
        given=tuple(tuple(map(float, scenario)) for scenario in asked.scenarios),
    )


def _targets(plan: Protocol, asked: Request, null: float) -> tuple[float, ...]:
    comparisons = len(comparison_names(plan))
    if asked.target_rate is None:
        target = default_target(plan, null) if asked.target is None else asked.target
        if target <= null:
            advice = "Give the benefit that the trial hopes for."
            raise refusal(option("target"), f"{target} is not above {option('null')}, {null}. {advice}")
        return (target,) * comparisons
    if asked.target is not None:
        raise refusal(option("target_rate"), f"stands in for {option('target')}. Give one of the two.")
    targets = benefits_at(plan, [asked.target_rate] * comparisons, "target_rate", "target")
    if min(targets) <= null:
        advice = "Give the rate that the trial hopes for."
        raise refusal(option("target_rate"), f"{asked.target_rate:g} is no benefit in some subtrial. {advice}")
    return targets


def _unattainable(asked: Request) -> Iterator[Problem]:
    alpha = asked.alpha
    if not 0 < alpha <= 0.5:
        yield Problem(option("alpha"), f"found {alpha}. Give a chance above 0 and at most 0.5, such as 0.025.")
    elif alpha * asked.trials < FEWEST_WRONG_GOS:
        advice = f"Give at least {math.ceil(FEWEST_WRONG_GOS / alpha):,}, or raise {option('alpha')}."
        yield Problem(option("trials"), f"{asked.trials:,} cannot resolve an {option('alpha')} of {alpha}. {advice}")


def _unusable_scenarios(plan: Protocol, scenarios: Sequence[Sequence[float]], null: float) -> Iterator[Problem]:
    names = comparison_names(plan)
    for scenario in scenarios:
        if len(scenario) != len(names):
            advice = f"Give {len(names)}, for {', '.join(names)} in that order."
            yield Problem(option("scenario"), f"has {counted(len(scenario), 'value')}. {advice}")
        elif min(scenario) > null:
            found = ",".join(f"{benefit:g}" for benefit in scenario)
            advice = f"so no Go in it is wrong. Give a subtrial a benefit of {null:g} or less."
            yield Problem(option("scenario"), f"{found} has every subtrial above the null, {advice}")


def _covered(plan: Protocol, given: dict[str, Sequence[float]]) -> tuple[float, ...]:
    assumption = kind_of(plan).assumption()
    for key, values in given.items():
        if values and not (assumption and assumption.key == key):
            advice = f"Give {option(assumption.key)} instead." if assumption else "Leave it out."
            raise refusal(option(key), f"does not apply to this design. {advice}")
        low, high, wanted = _ASSUMPTION_RANGES[key]
        for value in values:
            if not low < value < high:
                raise refusal(option(key), f"found {value:g}. Give {wanted}.")
    return tuple(dict.fromkeys([assumption.planned, *given[assumption.key]])) if assumption else ()


def with_shape(plan: Protocol, goal: Goal) -> Protocol:
    """Under spending, the shape that was asked for is the spending function."""
    if not plan.decision.spending:
        return plan
    return plan.model_copy(update={"decision": plan.decision.model_copy(update={"spending": goal.shape})})
