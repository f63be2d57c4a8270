"""Counting harm by arm, and judging the safety rules. Nothing is borrowed for harm."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from monitor.common.proportions import Counts
from monitor.protocol.plan import Protocol, SafetyRule
from monitor.protocol.vocabulary import Arm, Recommendation
from monitor.records.data_cut import DataCut
from monitor.records.harms import Harms, Patients
from monitor.result_types.analysis import Analysis, SubtrialResult
from monitor.result_types.safety import ArmSafety, RuleCheck, Safety

_JEFFREYS = 0.5
_QUANTILES = 10_000


def with_safety(protocol: Protocol, cut: DataCut, analysis: Analysis) -> Analysis:
    safety = assess_safety(protocol, cut)
    crossed = {alert.subtrial for alert in safety.alerts}
    return replace(analysis, safety=safety, subtrials=tuple(_overruled(one, crossed) for one in analysis.subtrials))


def assess_safety(protocol: Protocol, cut: DataCut) -> Safety:
    """Of a protocol with one dose."""
    harms = Harms(protocol, cut)
    return safety_of(harms, tuple(_checks(protocol, harms)))


def safety_of(harms: Harms, checks: tuple[RuleCheck, ...]) -> Safety:
    arms = tuple(
        ArmSafety(
            arm=arm.name,
            patients=len(arm.patients),
            deaths=_among(harms.dead, arm.patients),
            serious=_among(harms.serious, arm.patients),
            any=_among(harms.with_any_event, arm.patients),
            withdrawn=_among(harms.withdrawn, arm.patients),
        )
        for arm in harms.arms
    )
    alerts = tuple(check for check in checks if check.crossed)
    deaths_without_arm = len((harms.dead or frozenset()) - harms.in_an_arm)
    return Safety(arms, alerts, checks, deaths_without_arm)


def _among(found: Patients | None, group: Patients) -> int | None:
    return None if found is None else len(found & group)


def _checks(protocol: Protocol, harms: Harms) -> Iterator[RuleCheck]:
    if not protocol.safety_rules:
        return
    by_arm = {one.arm: one.patients for one in harms.arms}
    groups: dict[str | None, Patients] = {None: harms.in_an_arm}
    # With one subtrial, it and all together are the same patients.
    groups |= harms.by_subtrial.items() if len(protocol.ids) > 1 else ()
    for number, rule in enumerate(protocol.safety_rules, 1):
        found = harms.matching(rule.events)
        for subtrial, members in groups.items():
            treated = by_arm[Arm.TREATMENT] & members
            controls = by_arm.get(Arm.CONTROL, frozenset()) & members
            probability = None
            # With no patients the prior alone would cross a low limit.
            if found is not None and treated and (controls or rule.excess is None):
                probability = _probability(
                    rule, (len(found & treated), len(treated)), (len(found & controls), len(controls))
                )
            yield RuleCheck(
                rule=number,
                subtrial=subtrial,
                treated=len(treated),
                treated_with_event=_among(found, treated),
                controls=len(controls),
                controls_with_event=_among(found, controls),
                probability=probability,
                threshold=rule.probability,
                crossed=probability is not None and probability > rule.probability,
            )


def _probability(rule: SafetyRule, treated: Counts, controls: Counts) -> float:
    if rule.excess is None:
        return probability_above(treated, rule.limit or 0.0)
    return probability_of_excess(treated, controls, rule.excess)


def _posterior(counts: Counts) -> tuple[float, float]:
    """A rate with Jeffreys's Beta(1/2, 1/2) prior, after r events in n patients, is Beta(r + 1/2, n - r + 1/2)."""
    events, patients = counts
    return events + _JEFFREYS, patients - events + _JEFFREYS


def probability_above(counts: Counts, limit: float) -> float:
    """P(rate > limit)."""
    from scipy.special import betaincc

    return float(betaincc(*_posterior(counts), min(limit, 1.0)))


def probability_of_excess(treated: Counts, controls: Counts, excess: float) -> float:
    """P(treated rate - control rate > excess) = the mean of P(treated rate > c + excess) over the control rate c.

    The mean is taken over c's quantiles, where the integrand is monotone and lies between 0 and 1. So the midpoint
    rule on m points is within 1 / m of it, however narrow either posterior is.
    """
    import numpy as np
    from scipy.special import betaincc, betaincinv

    control_rates = betaincinv(*_posterior(controls), (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    return float(betaincc(*_posterior(treated), np.minimum(control_rates + excess, 1.0)).mean())


def _overruled(result: SubtrialResult, crossed: Collection[str | None]) -> SubtrialResult:
    """`crossed` has the subtrials in which a rule is, and None if one is in all together.

    The order is stopped, No-go, pause, then the rest. At a final look there is nothing left to pause, so it is No-go.
    """
    advice = result.recommendation
    # One crossed only in all together pauses those that are open.
    affected = result.id in crossed or (None in crossed and advice is not Recommendation.COMPLETE)
    if not affected or advice in (Recommendation.STOPPED, Recommendation.NO_GO):
        return result
    overruling = Recommendation.NO_GO if result.thresholds.final else Recommendation.PAUSE
    return replace(result, recommendation=overruling, efficacy=advice)
